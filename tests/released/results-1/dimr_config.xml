<dimrConfig>
  <documentation><fileVersion>2.0</fileVersion></documentation>
  <control><start name="gauge"/></control>
  <component name="gauge"><interface>timeseries</interface><inputFile>gauge.csv</inputFile></component>
  <results file="results.csv" every="PT1H">
    <output name="flow" variable="gauge/flow"/>
    <output name="mean" variable="gauge/flow" units="m3/h" timeMethod="mean" index="0"/>
  </results>
  <results file="results.nc" every="3600">
    <output name="flow" variable="gauge/flow"/>
    <output name="mean" variable="gauge/flow" units="m3/h" timeMethod="mean"/>
  </results>
</dimrConfig>
