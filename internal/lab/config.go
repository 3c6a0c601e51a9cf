package lab

import (
	"encoding/json"
	"maps"
	"net/netip"
)

// AS is the autonomous system of the whole lab.
const AS = 65000

// An Object is a container or list entry of the YANG tree, for encoding/json.
type Object = map[string]any

// A Config is the usual part of a node's configuration. As JSON it is the
// whole YANG tree; so are a Neighbor, a VRF and an Interface their list entries.
type Config struct {
	Address   netip.Addr
	Reflector bool   // the node forwards nothing, and has no /transport
	Transport Object // more leaves of /transport/config
	Neighbors []Neighbor
	VRFs      []VRF
	Policy    Object // /routing-policy
	Drain     Object // the leaves of graceful-shutdown/config
}

// A Neighbor is an internal peer for both VPN families and VT.
type Neighbor struct {
	Address netip.Addr
	Client  bool // a route reflector's client, which has to connect to us
}

// A VRF is a customer on one PE.
type VRF struct {
	Name, RD       string
	Import, Export []string
	Interfaces     []Interface
	Static         map[netip.Prefix]string // to an address, or DROP
	Customers      []Object                // the entries of its BGP neighbors
	VT, PM         Object                  // the leaves of vt/config and vt/pm/config
	Label          uint32                  // zero to have one allocated
	NextHops       map[netip.Prefix]Object // more static routes, each by the entry of its next hop, without the index
	Speaker        Object                  // the members of its bgp container, other than the neighbors
	Aggregates     []netip.Prefix
	Policies       Object // the leaves of its apply-policy/config
}

// An Interface faces a site, and has the gateway addresses of its subnet.
type Interface struct {
	Name   string
	Subnet Subnet
	// Addresses, if there are any, take the place of the subnet's.
	Addresses []netip.Prefix
	Loopback  bool
}

// MarshalJSON implements [json.Marshaler].
func (c Config) MarshalJSON() ([]byte, error) {
	global := Object{"config": Object{"as": AS, "router-id": Address(lastOctet(c.Address))}}
	if c.Drain != nil {
		global["graceful-shutdown"] = Object{"config": c.Drain}
	}
	instances := []any{Object{
		"name":   "default",
		"config": Object{"type": "DEFAULT_INSTANCE"},
		"protocols": Object{"protocol": []Object{{
			"identifier": "BGP",
			"name":       "BGP",
			"bgp": Object{
				"global":    global,
				"neighbors": container("neighbor", c.Neighbors),
			},
		}}},
	}}
	var interfaces []Interface
	for _, v := range c.VRFs {
		instances = append(instances, v)
		interfaces = append(interfaces, v.Interfaces...)
	}
	tree := Object{
		"interfaces":        container("interface", interfaces),
		"network-instances": container("network-instance", instances),
	}
	if c.Policy != nil {
		tree["routing-policy"] = c.Policy
	}
	if !c.Reflector {
		transport := Object{"source-address": c.Address, "core-interfaces": []string{CoreInterface}}
		maps.Copy(transport, c.Transport)
		tree["transport"] = Object{"config": transport}
	}
	return json.Marshal(tree)
}

// MarshalJSON implements [json.Marshaler].
func (n Neighbor) MarshalJSON() ([]byte, error) {
	vt := "VT_IPV4"
	if n.Address.Is6() {
		vt = "VT_IPV6"
	}
	var families []Object
	for _, name := range []string{"L3VPN_IPV4_UNICAST", "L3VPN_IPV6_UNICAST", vt} {
		families = append(families, Object{"afi-safi-name": name, "config": Object{"enabled": true}})
	}
	return json.Marshal(Object{
		"neighbor-address": n.Address,
		"config":           Object{"peer-as": AS},
		"timers":           Object{"config": Object{"connect-retry": 1}},
		"transport":        Object{"config": Object{"passive-mode": n.Client}},
		"route-reflector":  Object{"config": Object{"route-reflector-client": n.Client}},
		"afi-safis":        container("afi-safi", families),
	})
}

// MarshalJSON implements [json.Marshaler].
func (v VRF) MarshalJSON() ([]byte, error) {
	var members, routes, protocols []Object
	for _, i := range v.Interfaces {
		members = append(members, Object{"id": i.Name, "config": Object{"interface": i.Name}})
	}
	for prefix, via := range v.Static {
		hop := Object{"index": "0", "config": Object{"next-hop": via}}
		routes = append(routes, Object{"prefix": prefix, "next-hops": Object{"next-hop": []Object{hop}}})
	}
	for prefix, hop := range v.NextHops {
		hop = maps.Clone(hop)
		hop["index"] = "0"
		routes = append(routes, Object{"prefix": prefix, "next-hops": Object{"next-hop": []Object{hop}}})
	}
	if len(routes) > 0 {
		protocols = []Object{{"identifier": "STATIC", "name": "STATIC", "static-routes": container("static", routes)}}
	}
	if len(v.Customers)+len(v.Speaker) > 0 {
		bgp := Object{"neighbors": container("neighbor", v.Customers)}
		maps.Copy(bgp, v.Speaker)
		protocols = append(protocols, Object{"identifier": "BGP", "name": "BGP", "bgp": bgp})
	}
	if len(v.Aggregates) > 0 {
		protocols = append(protocols, aggregates(v.Aggregates))
	}
	targets := container("import-route-target", v.Import)
	if len(v.Export) > 0 {
		targets["export-route-target"] = v.Export
	}
	policies := Object{"import-export-policy": Object{"config": targets}}
	if v.Policies != nil {
		policies["apply-policy"] = Object{"config": v.Policies}
	}
	vt := Object{}
	if v.VT != nil {
		vt["config"] = v.VT
	}
	if v.PM != nil {
		vt["pm"] = Object{"config": v.PM}
	}
	config := Object{"type": "L3VRF", "route-distinguisher": v.RD}
	if v.Label != 0 {
		config["vpn-label"] = v.Label
	}
	return json.Marshal(Object{
		"name":                    v.Name,
		"config":                  config,
		"interfaces":              container("interface", members),
		"inter-instance-policies": policies,
		"protocols":               container("protocol", protocols),
		"vt":                      vt,
	})
}

// MarshalJSON implements [json.Marshaler].
func (i Interface) MarshalJSON() ([]byte, error) {
	own := i.Addresses
	if len(own) == 0 {
		own = []netip.Prefix{i.Subnet.Gateway(IPv4), i.Subnet.Gateway(IPv6)}
	}
	addresses := func(f Family) Object {
		var list []Object
		for _, a := range own {
			if a.Addr().Is4() == (f == IPv4) {
				list = append(list, Object{"ip": a.Addr(), "config": Object{"prefix-length": a.Bits()}})
			}
		}
		return Object{"addresses": container("address", list)}
	}
	sub := Object{"index": 0, "ipv4": addresses(IPv4), "ipv6": addresses(IPv6)}
	entry := Object{"name": i.Name, "subinterfaces": Object{"subinterface": []Object{sub}}}
	if i.Loopback {
		entry["config"] = Object{"type": "softwareLoopback"}
	}
	return json.Marshal(entry)
}

func aggregates(prefixes []netip.Prefix) Object {
	var list []Object
	for _, p := range prefixes {
		list = append(list, Object{"prefix": p})
	}
	return Object{"identifier": "LOCAL_AGGREGATE", "name": "aggregates", "local-aggregates": Object{"aggregate": list}}
}

// container holds one list, unless that is empty.
func container[T any](name string, list []T) Object {
	if len(list) == 0 {
		return Object{}
	}
	return Object{name: list}
}
