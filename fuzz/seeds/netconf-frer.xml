<edit-config>
 <target><candidate/></target>
 <default-operation>none</default-operation>
 <config>
  <frer xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1cb-frer">
   <sequence-generation operation="delete"><index>1</index></sequence-generation>
   <sequence-recovery operation="remove"><index>1</index></sequence-recovery>
   <sequence-recovery><index>3</index><algorithm operation="merge"><match/></algorithm></sequence-recovery>
  </frer>
 </config>
</edit-config>

<validate><source><candidate/></source></validate>

<discard-changes/>

<kill-session><session-id>2</session-id></kill-session>
