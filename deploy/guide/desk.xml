<?xml version="1.0" encoding="UTF-8"?>
<device host-name="desk">
  <bus-interface-list>
    <bus-interface network-id="1" name="eth0" host-ip="10.0.1.1">
      <telegram name="brake-demand" com-id="1001" data-set-id="1001" type="source">
        <pd-parameter cycle="20000"/>
        <destination id="1" uri="brake"/>
      </telegram>
    </bus-interface>
  </bus-interface-list>
  <data-set-list>
    <data-set id="1001" name="demand">
      <element name="time" type="TIMEDATE48"/>
      <element name="effort" type="INT16"/>
    </data-set>
  </data-set-list>
</device>
