<?xml version="1.0" encoding="UTF-8"?>
<device host-name="brake">
  <bus-interface-list>
    <bus-interface network-id="1" name="eth0" host-ip="10.0.2.1">
      <telegram name="brake-status" com-id="1002" data-set-id="1002" type="source">
        <pd-parameter cycle="50000"/>
        <destination id="1" uri="desk"/>
        <destination id="2" uri="hmi.cab"/>
      </telegram>
    </bus-interface>
  </bus-interface-list>
  <data-set-list>
    <data-set id="1002" name="status">
      <element name="axles" type="1003" array-size="4"/>
      <element name="faults" type="BITSET8"/>
    </data-set>
    <data-set id="1003" name="axle">
      <element name="pressure" type="UINT16"/>
      <element name="speed" type="REAL32"/>
    </data-set>
  </data-set-list>
</device>
