<?xml version="1.0" encoding="utf-8"?>
<dimrConfig xmlns="http://schemas.deltares.nl/dimr">
  <documentation><fileVersion>2.0</fileVersion></documentation>
  <control>
    <parallel>
      <!-- The aquifer runs ahead with the river's level, and the river then gets what has seeped meanwhile. -->
      <startGroup>
        <time>0 600 99999999</time>
        <coupler name="stage"/>
        <start name="aquifer" ahead="true"/>
        <coupler name="seepage"/>
      </startGroup>
      <start name="river"/>
    </parallel>
  </control>
  <component name="river">
    <library>../river/river</library>
    <inputFile>../river/river/reach.txt</inputFile>
  </component>
  <component name="aquifer">
    <interface>python</interface>
    <library>aquifer:Aquifer</library>
  </component>
  <!-- One table serves both ways. A level is averaged, and a flow is added up. -->
  <coupler name="stage">
    <sourceComponent>river</sourceComponent>
    <targetComponent>aquifer</targetComponent>
    <item>
      <sourceName>water_level</sourceName><targetName>stage</targetName>
      <map table="links.csv" columns="river aquifer" combine="mean"/>
      <sourceUnits>m</sourceUnits>
    </item>
  </coupler>
  <coupler name="seepage">
    <sourceComponent>aquifer</sourceComponent>
    <targetComponent>river</targetComponent>
    <item>
      <sourceName>seepage</sourceName><targetName>lateral_inflow</targetName>
      <timeMethod>mean</timeMethod>
      <map table="links.csv" columns="aquifer river"/>
      <targetUnits>m3/s</targetUnits>
    </item>
  </coupler>
  <results file="heads.nc" every="PT1H">
    <output name="head" variable="aquifer/head"/>
    <output name="seepage" variable="aquifer/seepage" timeMethod="mean"/>
  </results>
</dimrConfig>
