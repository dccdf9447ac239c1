<dimrConfig>
  <documentation><fileVersion>2.0</fileVersion></documentation>
  <component name="basin">
    <interface>bmi-c</interface>
    <library>catchment</library>
    <instances count="3"/>
    <parameter key="rain" value="{{id}}"/>
    <parameter key="residence_hours" value="2"/>
    <endTime>PT3H</endTime>
  </component>
  <results file="results.nc" every="PT1H"><output name="runoff" variable="basin/runoff"/></results>
</dimrConfig>
