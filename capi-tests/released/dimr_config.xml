<dimrConfig>
  <control><start name="a"/></control>
  <component name="a"><library>sampler</library></component>
  <export><output name="level" variable="a/level"/></export>
</dimrConfig>
