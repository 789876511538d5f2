<!-- The formyl and ethanolamine caps of gramicidin A, for Amber ff14SB, whose atom types they use.
     No charge is fitted. Each is that of the same atom in ff14SB's backbone, glycine (the hydrogens
     next to N) or serine (the CH2OH group). The formyl H and the carbon next to N make each cap neutral. -->
<ForceField>
  <Residues>
    <Residue name="FOR">
      <Atom name="H" type="protein-H5" charge="-0.0294"/>
      <Atom name="C" type="protein-C" charge="0.5973"/>
      <Atom name="O" type="protein-O" charge="-0.5679"/>
      <Bond atomName1="C" atomName2="H"/>
      <Bond atomName1="C" atomName2="O"/>
      <ExternalBond atomName="C"/>
    </Residue>
    <Residue name="ETA">
      <Atom name="N" type="protein-N" charge="-0.4157"/>
      <Atom name="H" type="protein-H" charge="0.2719"/>
      <Atom name="C1" type="protein-CT" charge="-0.0508"/>
      <Atom name="H11" type="protein-H1" charge="0.0698"/>
      <Atom name="H12" type="protein-H1" charge="0.0698"/>
      <Atom name="C2" type="protein-CT" charge="0.2117"/>
      <Atom name="H21" type="protein-H1" charge="0.0352"/>
      <Atom name="H22" type="protein-H1" charge="0.0352"/>
      <Atom name="OG" type="protein-OH" charge="-0.6546"/>
      <Atom name="HG" type="protein-HO" charge="0.4275"/>
      <Bond atomName1="N" atomName2="H"/>
      <Bond atomName1="N" atomName2="C1"/>
      <Bond atomName1="C1" atomName2="H11"/>
      <Bond atomName1="C1" atomName2="H12"/>
      <Bond atomName1="C1" atomName2="C2"/>
      <Bond atomName1="C2" atomName2="H21"/>
      <Bond atomName1="C2" atomName2="H22"/>
      <Bond atomName1="C2" atomName2="OG"/>
      <Bond atomName1="OG" atomName2="HG"/>
      <ExternalBond atomName="N"/>
    </Residue>
  </Residues>
</ForceField>
