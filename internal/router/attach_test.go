package router_test

import (
	"strings"
	"testing"

	"vtpe/internal/router"
	"vtpe/server"
)

const attachments = `
interfaces:
  interface:
    - name: eth1
      subinterfaces:
        subinterface: [{index: 0, ipv6: {addresses: {address: [{ip: "fe80::1", config: {prefix-length: 64}}]}}}]
    - name: lo1
      config: {type: softwareLoopback}
      subinterfaces:
        subinterface: [{index: 0, ipv4: {addresses: {address: [{ip: 10.0.0.1, config: {prefix-length: 32}}]}}}]
network-instances:
  network-instance:
    - {name: blue, config: {type: L3VRF, route-distinguisher: "1:2", vpn-label: 101}}
    - name: red
      config: {type: L3VRF, route-distinguisher: "1:1", vpn-label: 100}
      interfaces:
        interface: [{id: a, config: {interface: eth1}}, {id: b, config: {interface: lo1}}]
      protocols:
        protocol:
          - identifier: STATIC
            name: STATIC
            static-routes:
              static:
                - prefix: 10.1.0.0/16
                  next-hops: {next-hop: [{index: "0", config: {next-hop: 10.2.0.1, recurse: true, preference: 250}}]}
                - prefix: 2001:db8::/32
                  next-hops: {next-hop: [{index: "0", interface-ref: {config: {interface: eth1}}}]}
          - identifier: BGP
            name: BGP
            bgp:
              global:
                config: {as: 65000, router-id: 192.0.2.1}
                default-route-distance: {config: {external-route-distance: 20}}
                dynamic-neighbor-prefixes:
                  dynamic-neighbor-prefix: [{prefix: "fe80::/64", config: {peer-group: sites}}]
              peer-groups:
                peer-group: [{peer-group-name: sites, config: {peer-as: 65102}}]
              neighbors:
                neighbor:
                  - neighbor-address: fe80::2%eth1
                    config: {peer-as: 65101}
                    afi-safis:
                      afi-safi:
                        - afi-safi-name: IPV4_UNICAST
                          config: {enabled: true}
                          ipv4-unicast: {config: {extended-next-hop-encoding: true}}
`

func TestAttachmentMistakesAreNamedByPath(t *testing.T) {
	// complaints returns the error or the warnings.
	complaints := func(config string) string {
		var inspector router.HostInspector
		if _, err := server.Load([]byte(config), inspector.Check); err != nil {
			return err.Error()
		}
		return strings.Join(inspector.Warnings(), "\n")
	}
	if got := complaints(attachments); got != "" {
		t.Fatal(got)
	}
	for _, c := range [][3]string{
		{"prefix-length: 32", "prefix-length: 24", "[ip=10.0.0.1]/config/prefix-length: a loopback has no subnet"},
		{"softwareLoopback", "softwareLoopback, mtu: 1500", "[name=lo1]/config/mtu: a loopback has no MTU"},
		{"{id: b,", "{id: c, config: {interface: lo1}}, {id: b,",
			`[id=c]/config/interface: subinterface 0 of "lo1" is`},
		{"vpn-label: 101", "vpn-label: 100", `[name=red]/config/vpn-label: VRF "blue" already has label 100`},
		{"vpn-label: 101", "vpn-label: 3", "16..299999"},
		{`route-distinguisher: "1:2", `, "", "[name=blue]/config/vpn-label: a VRF without a route distinguisher"},
		{"next-hop: 10.2.0.1", "next-hop: DROP", "/config/recurse: only an address"},
		{"next-hop: 10.2.0.1", "next-hop: 10.0.0.1", "/config/next-hop: 10.0.0.1 is this VRF's own address"},
		{"2001:db8::/32", "10.3.0.0/16", `/config/next-hop: interface "eth1" has no IPv4 address`},
		{`{index: "0", interface-ref`, `{index: "1", config: {next-hop: "2001:db8:1::1"}}, {index: "0", interface-ref`,
			"/next-hops: Linux shares IPv6 traffic only among addresses"},
		{"distance: 20", "distance: 0", "1..255"},
		{"{external-route-distance: 20}", "{}", "static[prefix=10.1.0.0/16]: preference 250 only ranks"},
		{"%eth1", "", "add its interface, as in fe80::2%eth1"},
		{"%eth1", "%eth2", `fe80::2%eth2]: interface "eth2" is not in this VRF`},
		{"fe80::2%", "2001:db8::2%", "without a length or zone"},
		{"fe80::2%", "fe80::1%", "is this VRF's own address"},
		{`"fe80::1"`, `"2001:db8:1::1"`, `give interface "eth1" a link-local address`},
		{"encoding: true", "encoding: false", "fe80::2%eth1]: IPv4 routes will have no next hop"},
		{"{peer-group: sites}", "{peer-group: seats}", `/config/peer-group: this instance has no peer group "seats"`},
		{"{peer-as: 65102}", "{}", "[peer-group-name=sites]/config/peer-as: missing"},
		{"peer-as: 65102", "peer-as: 65000", "[prefix=fe80::/64]: "},
		{"peer-as: 65102", "peer-as: 65102, auth-password: x", "would be asked of neighbor fe80::2%eth1 too"},
	} {
		if got := complaints(strings.Replace(attachments, c[0], c[1], 1)); !strings.Contains(got, c[2]) {
			t.Errorf("with %s: got %q, want %q", c[1], got, c[2])
		}
	}
}
