<edit-config>
 <target><running/></target>
 <config>
  <stream-identity xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1cb-stream-identification" operation="delete"><index>2</index></stream-identity>
  <stream-identity xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1cb-stream-identification" operation="create">
   <index>9</index>
   <handle>9</handle>
   <ip-stream-identification><ip-source>10.0.3.1</ip-source><ip-destination>239.255.0.3</ip-destination></ip-stream-identification>
   <trdp xmlns="urn:tsngw:yang:tsngw-trdp">
    <com-id>7</com-id>
    <cycle>50000000</cycle>
    <dataset-size>20</dataset-size>
   </trdp>
  </stream-identity>
 </config>
</edit-config>
