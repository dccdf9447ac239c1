<?xml version="1.0" encoding="utf-8"?>
<dimrConfig xmlns="http://schemas.deltares.nl/dimr">
  <documentation><fileVersion>2.0</fileVersion></documentation>
  <!-- The whole basin once for each row, in a folder of its own and with its own inflow from a tributary. -->
  <component name="basin">
    <interface>dimr</interface>
    <instances table="members.csv"/>
    <workingDir>members/{{id}}</workingDir>
    <inputFile>../../basin.xml</inputFile>
    <parameter key="tributary" value="{{tributary}}"/>
    <referenceTime>2024-01-02T00:00</referenceTime>
  </component>
  <results file="levels.nc" every="PT15M">
    <output name="level" variable="basin/level"/>
  </results>
</dimrConfig>
