# A PE with two customers, peering with one route reflector.
#
# The host provides the interfaces eth1 (to the core), eth2 and eth3, the
# address 203.0.113.11 on its loopback, and routes to the other PEs.

transport:
  config:
    source-address: 203.0.113.11
    core-interfaces: [eth1]

interfaces:
  interface:
    - name: eth2
      config: {description: "Bakery, head office"}
      subinterfaces:
        subinterface:
          - index: 0
            ipv4:
              addresses:
                address:
                  - {ip: 10.1.0.1, config: {prefix-length: 24}}
            ipv6:
              addresses:
                address:
                  - {ip: "2001:db8:a:1::1", config: {prefix-length: 64}}
    - name: eth3
      config: {description: "Clinic, north site"}
      subinterfaces:
        subinterface:
          - index: 0
            ipv4:
              addresses:
                address: # the bakery's address too: each VRF has its own table
                  - {ip: 10.1.0.1, config: {prefix-length: 24}}

network-instances:
  network-instance:
    - name: default
      config: {type: DEFAULT_INSTANCE}
      protocols:
        protocol:
          - identifier: BGP
            name: BGP
            bgp:
              global:
                config: {as: 64500, router-id: 203.0.113.11}
              neighbors:
                neighbor:
                  - neighbor-address: 203.0.113.1
                    config: {peer-as: 64500, description: route reflector}
                    transport:
                      config: {local-address: 203.0.113.11}
                    afi-safis:
                      afi-safi:
                        - {afi-safi-name: L3VPN_IPV4_UNICAST, config: &on {enabled: true}}
                        - {afi-safi-name: L3VPN_IPV6_UNICAST, config: *on}
                        - {afi-safi-name: VT_IPV4, config: *on}

    - name: bakery
      config: {type: L3VRF, route-distinguisher: "203.0.113.11:100"}
      interfaces:
        interface:
          - {id: eth2, config: {interface: eth2}}
      inter-instance-policies:
        import-export-policy:
          config:
            import-route-target: ["64500:100"]
            export-route-target: ["64500:100"]
      protocols:
        protocol:
          - identifier: STATIC
            name: STATIC
            static-routes:
              static:
                - prefix: 10.1.128.0/17 # behind the customer's router
                  next-hops:
                    next-hop:
                      - {index: ce, config: {next-hop: 10.1.0.2}}

    - name: clinic
      config: {type: L3VRF, route-distinguisher: "203.0.113.11:200"}
      interfaces:
        interface:
          - {id: eth3, config: {interface: eth3}}
      inter-instance-policies:
        import-export-policy:
          config:
            import-route-target: ["64500:200"]
            export-route-target: ["64500:200"]
      vt:
        pm: # ten measurements a second, and alarms at 0.01% loss or 20 ms
          config: {interval-ms: 100, loss-threshold-ppm: 100, delay-threshold-ns: 20000000}
