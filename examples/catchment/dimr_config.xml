<?xml version="1.0" encoding="utf-8"?>
<dimrConfig xmlns="http://schemas.deltares.nl/dimr">
  <documentation><fileVersion>2.0</fileVersion></documentation>
  <control>
    <parallel>
      <startGroup>
        <time>2024-01-02T00:00 PT15M 2024-01-03T00:00</time>
        <start name="gauge"/>
        <coupler name="rain"/>
        <start name="catchment"/>
        <coupler name="runoff"/>
      </startGroup>
      <!-- ahead: set the input, take one step, read the output. -->
      <startGroup>
        <time>0 60 99999999</time>
        <coupler name="level"/>
        <start name="controller" ahead="true"/>
        <coupler name="crest"/>
      </startGroup>
      <start name="river"/>
    </parallel>
  </control>
  <component name="river">
    <library>../river/river</library>
    <inputFile>reach.txt</inputFile>
    <referenceTime>2024-01-02T00:00</referenceTime>
  </component>
  <component name="gauge">
    <interface>timeseries</interface>
    <inputFile>rain.csv</inputFile>
  </component>
  <component name="catchment">
    <interface>bmi-c</interface>
    <library>catchment</library>
    <parameter key="residence_hours" value="4"/>
  </component>
  <component name="controller">
    <interface>python</interface>
    <library>controller:Controller</library>
    <parameter key="setpoint" value="400"/>
  </component>
  <!-- The gauge's times do not fit the catchment's steps. A mean loses none of its rain. -->
  <coupler name="rain">
    <sourceComponent>gauge</sourceComponent>
    <targetComponent>catchment</targetComponent>
    <item><sourceName>rain</sourceName><targetName>rain</targetName><timeMethod>mean</timeMethod></item>
  </coupler>
  <coupler name="runoff">
    <sourceComponent>catchment</sourceComponent>
    <targetComponent>river</targetComponent>
    <item>
      <sourceName>runoff</sourceName><targetName>tributary</targetName>
      <!-- A depth becomes a volume over the catchment's 100 km2. -->
      <sourceUnits>(mm/h) (100 km2)</sourceUnits><targetUnits>m3/s</targetUnits>
    </item>
  </coupler>
  <!-- A Deltares kernel tells no units, so the items give them. -->
  <coupler name="level">
    <sourceComponent>river</sourceComponent>
    <targetComponent>controller</targetComponent>
    <item><sourceName>weir/upstream_level</sourceName><targetName>level</targetName><sourceUnits>m</sourceUnits></item>
  </coupler>
  <coupler name="crest">
    <sourceComponent>controller</sourceComponent>
    <targetComponent>river</targetComponent>
    <item><sourceName>crest</sourceName><targetName>weir/crest_level</targetName><targetUnits>m</targetUnits></item>
  </coupler>
  <results file="flows.nc" every="PT15M">
    <output name="runoff" variable="catchment/runoff"/>
    <output name="crest" variable="controller/crest" units="m"/>
    <output name="level" variable="river/weir/upstream_level" units="m"/>
  </results>
</dimrConfig>
