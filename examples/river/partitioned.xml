<?xml version="1.0" encoding="utf-8"?>
<dimrConfig xmlns="http://schemas.deltares.nl/dimr">
  <documentation><fileVersion>1.3</fileVersion></documentation>
  <control>
    <parallel>
      <!-- Every 60 s: read the level, let the controller act, move the weir. -->
      <startGroup>
        <time>0 60 99999999</time>
        <coupler name="river_to_controller"/>
        <start name="controller"/>
        <coupler name="controller_to_river"/>
      </startGroup>
      <!-- The master: its clock is the model's clock. -->
      <start name="river"/>
    </parallel>
  </control>
  <component name="river">
    <library>river_mpi</library>
    <!-- Such as 0:3. The controller, which lists no ranks, is on rank 0. -->
    <process>${RIVER_RANKS}</process>
    <mpiCommunicator>communicator</mpiCommunicator>
    <workingDir>river</workingDir>
    <inputFile>reach.txt</inputFile>
  </component>
  <component name="controller">
    <library>level_controller</library>
    <workingDir>controller</workingDir>
    <inputFile>tuning.txt</inputFile>
  </component>
  <coupler name="river_to_controller">
    <sourceComponent>river</sourceComponent>
    <targetComponent>controller</targetComponent>
    <item><sourceName>weir/upstream_level</sourceName><targetName>measured_level</targetName></item>
  </coupler>
  <coupler name="controller_to_river">
    <sourceComponent>controller</sourceComponent>
    <targetComponent>river</targetComponent>
    <item><sourceName>crest_level</sourceName><targetName>weir/crest_level</targetName></item>
  </coupler>
</dimrConfig>
