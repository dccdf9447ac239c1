<?xml version="1.0" encoding="utf-8"?>
<dimrConfig xmlns="http://schemas.deltares.nl/dimr">
  <documentation>
    <fileVersion>2.0</fileVersion>
    <createdBy>dimr</createdBy>
    <creationDate>2026-12-18T00:00:00Z</creationDate>
  </documentation>
  <waitFile>rain.nc</waitFile>
  <global_settings><logger_ncFormat>4</logger_ncFormat></global_settings>
  <control>
    <parallel concurrent="false">
      <startGroup>
        <time>2024-01-02T00:00 PT15M P1D</time>
        <start name="radar" ahead="true"/>
        <coupler name="rain"/>
        <coupler name="gauge"/>
        <start name="catchment"/>
        <coupler name="runoff"/>
      </startGroup>
      <startGroup>
        <time>0 1200 99999999</time>
        <coupler name="state"/>
        <start name="follower"/>
      </startGroup>
      <start name="flow"/>
    </parallel>
  </control>
  <component name="flow">
    <library>flow</library>
    <kernel>generic</kernel>
    <process>0</process>
    <mpiCommunicator>communicator</mpiCommunicator>
    <workingDir>.</workingDir>
    <inputFile>mesh.nc</inputFile>
    <referenceTime calendar="standard">2024-01-02T00:00</referenceTime>
    <endTime>PT1H</endTime>
  </component>
  <component name="follower"><library>follower.dll</library></component>
  <component name="radar">
    <interface>timeseries</interface>
    <inputFile>rain.nc</inputFile>
    <timeUnits>minutes since 2024-01-02</timeUnits>
    <setting key="interpolation" value="hold"/>
  </component>
  <component name="catchment">
    <interface>bmi-c</interface>
    <library>libcatchment.so</library>
    <entryPoint>register_bmi</entryPoint>
    <unsetInputs>keep</unsetInputs>
    <parameter key="residence_hours" value="4"/>
  </component>
  <coupler name="rain">
    <sourceComponent>radar</sourceComponent>
    <targetComponent>flow</targetComponent>
    <item>
      <sourceName>rain</sourceName><targetName>rain_array</targetName>
      <missing>keep</missing>
      <timeMethod sample="300">mean</timeMethod>
      <regrid method="conserve" source="rain.nc" target="mesh.nc" weights="weights.nc" unmapped="keep"
              normalization="dstarea" coordinates="metres"/>
      <sourceUnits>mm/h</sourceUnits><targetUnits>m/s</targetUnits>
    </item>
  </coupler>
  <coupler name="gauge" autoConnect="true">
    <sourceComponent>radar</sourceComponent>
    <targetComponent>catchment</targetComponent>
    <item><sourceName>rain</sourceName><targetName>rain</targetName><sourceIndex>4</sourceIndex></item>
  </coupler>
  <coupler name="runoff">
    <sourceComponent>catchment</sourceComponent>
    <targetComponent>flow</targetComponent>
    <item>
      <sourceName>runoff</sourceName><targetName>lateral_array</targetName>
      <targetUnits>mm/h</targetUnits><scale>2</scale><offset>0.5</offset><targetIndex>1:2</targetIndex>
    </item>
  </coupler>
  <coupler name="state">
    <sourceComponent>flow</sourceComponent>
    <targetComponent>follower</targetComponent>
    <item><sourceName>clock</sourceName><targetName>level</targetName></item>
    <item type="pointer"><sourceName>clock_array</sourceName><targetName>levels</targetName></item>
    <item><sourceName>absent</sourceName><targetName>unused</targetName></item>
    <logger><workingDir>.</workingDir><outputFile>log.nc</outputFile></logger>
  </coupler>
  <export>
    <input name="level" variable="flow/level"/>
    <output name="runoff" variable="catchment/runoff" units="m/s"/>
  </export>
</dimrConfig>
