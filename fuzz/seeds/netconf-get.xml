<get>
 <filter type="subtree">
  <interfaces xmlns="urn:ietf:params:xml:ns:yang:ietf-interfaces">
   <interface>
    <name>a</name>
    <oper-status/>
    <bridge-port xmlns=""><gate-parameter-table><oper-control-list/></gate-parameter-table></bridge-port>
   </interface>
  </interfaces>
  <stream-identity><handle>1</handle></stream-identity>
 </filter>
</get>

<copy-config><target><candidate/></target><source><config/></source></copy-config>
