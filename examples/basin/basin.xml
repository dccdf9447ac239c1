<?xml version="1.0" encoding="utf-8"?>
<dimrConfig xmlns="http://schemas.deltares.nl/dimr">
  <documentation><fileVersion>2.0</fileVersion></documentation>
  <control>
    <parallel>
      <startGroup>
        <time>0 900 99999999</time>
        <start name="gauge" ahead="true"/>
        <coupler name="rain"/>
        <start name="catchments" ahead="true"/>
        <coupler name="runoff"/>
      </startGroup>
      <start name="river"/>
    </parallel>
  </control>
  <component name="river">
    <library>../river/river</library>
    <!-- The folder in which the run starts, which in the ensemble is the member's own. -->
    <workingDir>.</workingDir>
    <inputFile>reach.txt</inputFile>
    <referenceTime>2024-01-02T00:00</referenceTime>
  </component>
  <component name="gauge">
    <interface>timeseries</interface>
    <inputFile>../catchment/rain.csv</inputFile>
  </component>
  <!-- One model for each row of the table. -->
  <component name="catchments">
    <interface>bmi-c</interface>
    <library>../catchment/catchment</library>
    <instances table="catchments.csv"/>
    <parameter key="residence_hours" value="{{residence}}"/>
  </component>
  <!-- One value fills all instances. -->
  <coupler name="rain">
    <sourceComponent>gauge</sourceComponent>
    <targetComponent>catchments</targetComponent>
    <item><sourceName>rain</sourceName><targetName>rain</targetName><timeMethod>mean</timeMethod></item>
  </coupler>
  <!-- Each cell of the river gets the sum of depth times area of its catchments. -->
  <coupler name="runoff">
    <sourceComponent>catchments</sourceComponent>
    <targetComponent>river</targetComponent>
    <item>
      <sourceName>runoff</sourceName><targetName>lateral_inflow</targetName>
      <timeMethod>mean</timeMethod>
      <map table="catchments.csv" columns="id cell area"/>
      <sourceUnits>(mm/h) km2</sourceUnits><targetUnits>m3/s</targetUnits>
    </item>
  </coupler>
  <export>
    <input name="tributary" variable="river/tributary" units="m3/s"/>
    <output name="level" variable="river/weir/upstream_level" units="m"/>
  </export>
</dimrConfig>
