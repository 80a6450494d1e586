<?xml version="1.0" encoding="UTF-8"?>
<fmiModelDescription fmiVersion="2.0" modelName="VendorPack" guid="{3d0c6a1e-52b7-4f0e-8a55-7c1b9e6d2f40}"
                     description="A battery as another tool might export it: SI units, charging positive">
  <CoSimulation modelIdentifier="VendorPack" canHandleVariableCommunicationStepSize="true">
    <SourceFiles><File name="pack.c"/></SourceFiles>
  </CoSimulation>
  <UnitDefinitions>
    <Unit name="W"><BaseUnit kg="1" m="2" s="-3"/></Unit>
    <Unit name="megajoules"><BaseUnit kg="1" m="2" s="-2" factor="1e6"/></Unit>
    <Unit name="%"><BaseUnit factor="0.01"/></Unit>
  </UnitDefinitions>
  <ModelVariables>
    <ScalarVariable name="P_ref" valueReference="0" causality="input" description="Power asked for; positive charges">
      <Real unit="W" start="0"/></ScalarVariable>
    <ScalarVariable name="P_ac" valueReference="1" causality="output" description="AC power; positive charges">
      <Real unit="W"/></ScalarVariable>
    <ScalarVariable name="E_avail" valueReference="2" causality="output" description="Usable energy in the cells">
      <Real unit="megajoules"/></ScalarVariable>
    <ScalarVariable name="E_free" valueReference="3" causality="output" description="Energy that the cells can take">
      <Real unit="megajoules"/></ScalarVariable>
    <ScalarVariable name="P_lim" valueReference="4" causality="output" description="Highest power">
      <Real unit="W"/></ScalarVariable>
    <ScalarVariable name="SoC" valueReference="5" causality="output" description="State of charge">
      <Real unit="%"/></ScalarVariable>
    <ScalarVariable name="E_nom" valueReference="6" causality="parameter" variability="fixed" description="Usable size">
      <Real unit="megajoules" start="4600"/></ScalarVariable>
    <ScalarVariable name="P_nom" valueReference="7" causality="parameter" variability="fixed" description="Rating">
      <Real unit="W" start="159000"/></ScalarVariable>
  </ModelVariables>
  <ModelStructure>
    <Outputs><Unknown index="2"/><Unknown index="3"/><Unknown index="4"/><Unknown index="5"/><Unknown index="6"/></Outputs>
    <InitialUnknowns>
      <Unknown index="2"/><Unknown index="3"/><Unknown index="4"/><Unknown index="5"/><Unknown index="6"/>
    </InitialUnknowns>
  </ModelStructure>
</fmiModelDescription>
