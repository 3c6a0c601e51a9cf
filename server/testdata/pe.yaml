transport:
  config: {source-address: 192.0.2.1, core-interfaces: [core0, core1]}
interfaces:
  interface:
    - name: eth1
      subinterfaces:
        subinterface:
          - index: 0
            ipv6:
              addresses:
                address:
                  - {ip: "2001:db8::1", config: {prefix-length: 64}}
    - name: eth2
network-instances:
  network-instance:
    - name: default
      config: {type: DEFAULT_INSTANCE}
      protocols:
        protocol:
          - identifier: BGP
            name: main
            bgp:
              global:
                config: {as: 65546, router-id: 192.0.2.1}
              neighbors:
                neighbor:
                  - neighbor-address: 192.0.2.2
                    config: {peer-as: 64500}
                    route-reflector:
                      config: {route-reflector-cluster-id: 7}
                    afi-safis:
                      afi-safi:
                        - {afi-safi-name: VT_IPV4, config: {enabled: true}}
    - name: red
      config:
        type: L3VRF
        route-distinguisher: "64500:1"
        description: Café
      interfaces:
        interface:
          - {id: eth1, config: {interface: eth1, subinterface: 0}}
      inter-instance-policies:
        import-export-policy:
          config:
            import-route-target: ["64500:1", "64500:9"]
      protocols:
        protocol:
          - identifier: STATIC
            name: static
            static-routes:
              static:
                - prefix: 10.0.0.0/8
                  next-hops:
                    next-hop:
                      - {index: a, config: {next-hop: 10.0.0.2}}
                      - {index: b, config: {next-hop: DROP}}
      vt:
        pm:
          config: {interval-ms: 100, delay-threshold-ns: 5000000, disabled-channel-types: [DM]}
    - name: blue
      config: {type: L3VRF, route-distinguisher: "64500:2"}
