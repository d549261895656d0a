<lock><target><candidate/></target></lock>

<edit-config>
 <target><candidate/></target>
 <default-operation>merge</default-operation>
 <test-option>set</test-option>
 <error-option>rollback-on-error</error-option>
 <config>
  <interfaces xmlns="urn:ietf:params:xml:ns:yang:ietf-interfaces">
   <interface operation="merge">
    <name>a</name>
    <bridge-port xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1q-bridge">
     <gate-parameter-table xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1q-sched-bridge" xmlns:s="urn:ieee:std:802.1Q:yang:ieee802-dot1q-sched">
      <admin-control-list operation="replace">
       <gate-control-entry operation="create"><index>0</index><operation-name>s:set-gate-states</operation-name><time-interval-value>1000000</time-interval-value><gate-states-value>128</gate-states-value></gate-control-entry>
       <gate-control-entry><index>1</index><operation-name>s:set-gate-states</operation-name><time-interval-value>1000000</time-interval-value><gate-states-value>127</gate-states-value></gate-control-entry>
      </admin-control-list>
      <admin-cycle-time><numerator>1</numerator><denominator>500</denominator></admin-cycle-time>
      <admin-base-time><seconds>1800000010</seconds><nanoseconds>0</nanoseconds></admin-base-time>
      <config-change>true</config-change>
     </gate-parameter-table>
    </bridge-port>
   </interface>
  </interfaces>
 </config>
</edit-config>

<commit/>

<unlock><target><candidate/></target></unlock>
