   <interface-list>
    <mac-address>MAC</mac-address>
    <config-list><time-aware-offset>OFFSET</time-aware-offset></config-list>
    <config-list><ieee802-vlan-tag><priority-code-point>7</priority-code-point><vlan-id>VLAN</vlan-id></ieee802-vlan-tag></config-list>
    <config-list><ieee802-mac-addresses><destination-mac-address>91-E0-F0-00-00-07</destination-mac-address></ieee802-mac-addresses></config-list>
   </interface-list>
