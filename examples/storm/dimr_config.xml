<?xml version="1.0" encoding="utf-8"?>
<dimrConfig xmlns="http://schemas.deltares.nl/dimr">
  <documentation><fileVersion>2.0</fileVersion></documentation>
  <control>
    <parallel>
      <startGroup>
        <time>PT0S PT15M P1D</time>
        <coupler name="rain"/>
        <start name="catchment"/>
      </startGroup>
      <start name="radar"/>
    </parallel>
  </control>
  <component name="radar">
    <interface>timeseries</interface>
    <inputFile>rain.nc</inputFile>
  </component>
  <component name="catchment">
    <interface>python</interface>
    <library>catchment:Catchment</library>
    <crs>EPSG:28992</crs>
  </component>
  <!-- A mean in time, conserve from degrees to the national grid, and mm/h to m/s: no rain is lost. -->
  <coupler name="rain">
    <sourceComponent>radar</sourceComponent>
    <targetComponent>catchment</targetComponent>
    <item>
      <sourceName>rain</sourceName><targetName>rain</targetName>
      <timeMethod>mean</timeMethod>
      <regrid method="conserve" weights="weights.nc"/>
    </item>
  </coupler>
  <results file="stored.nc" every="PT30M">
    <output name="stored" variable="catchment/stored"/>
  </results>
</dimrConfig>
