package router_test

import (
	"encoding/json"
	"fmt"
	"os"
	"strings"
	"testing"

	"vtpe/gen"
	"vtpe/internal/router"
	"vtpe/internal/router/intent"
	"vtpe/server"
)

func single(index, id int) string {
	return fmt.Sprintf("{index: %d, vlan: {match: {single-tagged: {config: {vlan-id: %d}}}}}", index, id)
}

func double(index, outer, inner int) string {
	return fmt.Sprintf("{index: %d, vlan: {match: {double-tagged: {config: {outer-vlan-id: %d, inner-vlan-id: %d}}}}}",
		index, outer, inner)
}

func trunk(name string, subinterfaces ...string) string {
	return fmt.Sprintf("{name: %s, subinterfaces: {subinterface: [%s]}}",
		must(json.Marshal(name)), strings.Join(subinterfaces, ", "))
}

func interfaces(list ...string) string {
	return "interfaces: {interface: [" + strings.Join(list, ", ") + "]}\n"
}

func TestBadSubinterfacesAreRefusedWithPathAndCause(t *testing.T) {
	const (
		disabled = "{index: 0, config: {enabled: false}}"
		member   = "{name: %s, config: {type: L3VRF}, " +
			"interfaces: {interface: [{id: a, config: {interface: e, subinterface: %d}}]}}"
		border = `
interconnect:
  links: {link: [{interface: %s, config: {neighbor: 192.0.2.2, role: ACTIVE, allow-unauthenticated: true}}]}
network-instances:
  network-instance:
    - name: default
      config: {type: DEFAULT_INSTANCE}
      protocols:
        protocol:
          - identifier: BGP
            name: BGP
            bgp:
              global: {config: {as: 1, router-id: 192.0.2.1}}
              neighbors:
                neighbor:
                  - neighbor-address: 192.0.2.2
                    config: {peer-as: 2}
                    afi-safis: {afi-safi: [{afi-safi-name: L3VPN_IPV4_UNICAST, config: {enabled: true}}]}
`
	)
	vrfs := func(list ...string) string {
		return "network-instances: {network-instance: [" + strings.Join(list, ", ") + "]}"
	}
	example := func(from, to string) string {
		return strings.Replace(string(must(os.ReadFile("../../examples/trunk.yaml"))), from, to, 1)
	}
	for name, c := range map[string]struct{ file, path, cause string }{
		"one tag twice": {interfaces(trunk("e", single(1, 5), single(2, 5))),
			"[index=2]/vlan/match", "subinterface 1 already has VLAN 5"},
		"two tags twice": {interfaces(trunk("e", double(1, 5, 6), double(2, 5, 7), double(3, 5, 6))),
			"[index=3]/vlan/match", "subinterface 1 already has outer VLAN 5 with inner VLAN 6"},
		"an only tag as an outer one": {interfaces(trunk("e", single(1, 5), double(2, 5, 6))),
			"[index=2]/vlan/match", "subinterface 1 has VLAN 5 too"},
		"an outer tag as an only one": {interfaces(trunk("e", double(1, 5, 6), single(2, 5))),
			"[index=2]/vlan/match", "subinterface 1 has VLAN 5 too"},
		"a reserved VLAN": {interfaces(trunk("e", single(1, 4095))), "config/vlan-id", "4094"},
		"a tag on 0":      {interfaces(trunk("e", single(0, 5))), "[index=0]/vlan/match", "is the untagged one"},
		"no tag":          {interfaces(trunk("e", "{index: 1}")), "[index=1]/vlan/match", "only subinterface 0"},
		"half of two tags": {example(", inner-vlan-id: 7", ""),
			"[index=2007]/vlan/match/double-tagged/config", "want both"},
		"one tag and two": {example("  double-tagged:", "  single-tagged: {config: {vlan-id: 9}}\n"+
			"                double-tagged:"), "[index=2007]/vlan/match", "not both"},
		"a VLAN on loopback": {interfaces(trunk("lo", single(1, 5))), "[index=1]", "cannot have VLANs"},
		"the MTU of our own link": {interfaces("{name: vtpe0, config: {mtu: 1514}}"),
			"[name=vtpe0]/config/mtu", "cannot be set"},
		"no room for IPv6 behind two tags": {example("mtu: 1518", "mtu: 1297"),
			"[index=2007]/ipv6/addresses/address[ip=2001:db8:1::1]", "IPv6 needs an mtu of 1298"},
		"the name of a host's interface": {interfaces(trunk("e", single(1, 5)), "{name: e.1}"),
			"[index=1]", `named "e.1", which is configured as an interface of the host's`},
		"the name of a core interface": {example("[eth1]", "[bond0.s200]"), "[index=2007]", `named "bond0.s200"`},
		"a trunk as a border link": {interfaces(trunk("e", single(1, 5))) + fmt.Sprintf(border, "e"),
			"[index=1]", `interface "e" is a border link`},
		"a VLAN as a border link": {interfaces(trunk("e", single(1, 5))) + fmt.Sprintf(border, "e.1"),
			"[index=1]", "cannot be a border link"},
		"a core interface without untagged frames": {example("[eth1]", "[bond0]"),
			"[index=0]/config/enabled", "it is a core interface"},
		"a border link without untagged frames": {interfaces(trunk("e", disabled)) + fmt.Sprintf(border, "e"),
			"[index=0]/config/enabled", "it is a border link"},
		"one subinterface in two VRFs": {
			interfaces(trunk("e", single(1, 5))) + vrfs(fmt.Sprintf(member, "a", 1), fmt.Sprintf(member, "b", 1)),
			"[name=b]/interfaces/interface[id=a]/config/interface", `"e.1" is already in VRF "a"`},
		"no such subinterface": {interfaces(trunk("e", single(1, 5))) + vrfs(fmt.Sprintf(member, "a", 2)),
			"[id=a]/config/subinterface", "index=2"},
		"a route by another VRF's subinterface": {
			example("ref: {config: {interface: bond0, subinterface: 100",
				"ref: {config: {interface: bond0, subinterface: 2007"),
			"interface-ref/config/interface", `"bond0.2007" is not in this VRF`},
	} {
		_, err := server.Load([]byte(c.file), router.Check)
		if err == nil || !strings.Contains(err.Error(), c.path+": ") || !strings.Contains(err.Error(), c.cause) {
			t.Errorf("%s: the error is %v, want %q at %s", name, err, c.cause, c.path)
		}
	}
}

func TestVLANDevicesHaveDistinctNamesThatFit(t *testing.T) {
	var list []string
	for name := range strings.FieldsSeq("e enp129s0f0np0 enp129s0f0np1 enx00e04c680001 enx00e04c680002 ääääääa") {
		list = append(list, trunk(name, single(1, 1), double(10, 4094, 1), double(1<<32-1, 4094, 4094)))
	}
	var read *intent.Intent
	must(server.Load([]byte(interfaces(list...)), func(root *gen.Root) (err error) {
		read, err = intent.Read(root)
		return err
	}))
	names := map[string]bool{}
	for _, v := range read.FIB.VLANs {
		names[v.Name] = true
		if len(v.Name) > 15 || strings.ToValidUTF8(v.Name, "") != v.Name {
			t.Errorf("the kernel would not take the name %q, or gNMI would not", v.Name)
		}
	}
	if len(names) != 4*len(list) {
		t.Errorf("%d interfaces have the devices %v, want four each", len(list), names)
	}
	// Operators write these names into the configuration of other programs.
	for _, name := range []string{"e.1", "e.s4094", "e.4294967295", "enp129s0f0np0.1", "enp129s0lqhw.10"} {
		if !names[name] {
			t.Errorf("no %s among %v", name, names)
		}
	}
}
