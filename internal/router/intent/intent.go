package intent

import (
	"cmp"
	"fmt"
	"iter"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"time"

	"vtpe/bgp"
	"vtpe/bgp/bmp"
	"vtpe/bgp/interconnect"
	"vtpe/bgp/l3vpn"
	"vtpe/bgp/steering"
	"vtpe/fib"
	"vtpe/gen"
	"vtpe/server"
)

// DefaultInstance is the name of the global network instance.
const DefaultInstance = "default"

// Intent is one configuration, divided among those who carry it out.
type Intent struct {
	Address   netip.Addr // by which other PEs know this one: FIB.Source, unless a NAT translates that
	BGP       bgp.Config
	Protocols map[string]string // the name under which BGP is configured, by instance
	FIB       fib.Config
	Prefixes  []l3vpn.TunnelPrefix
	VPNs      []l3vpn.VRF   // every VRF
	VT        map[string]VT // those of them that make tunnels

	Subinterfaces map[string]Subinterface // by the kernel's name
	Loopbacks     map[string]bool         // whether each loopback interface is enabled

	Warnings []string // of what is allowed but may not be meant, each with its path

	Interconnect interconnect.Config
	Stations     []bmp.Station
	Collector    bmp.CollectorConfig
	Steering     []steering.Policy
	deferral     time.Duration // zero if unset
}

type (
	instance = gen.VtpeNetworkInstance_NetworkInstances_NetworkInstance
	protocol = gen.VtpeNetworkInstance_NetworkInstances_NetworkInstance_Protocols_Protocol
)

const (
	protocolBGP       = gen.VtpeNetworkInstance_INSTALL_PROTOCOL_TYPE_BGP
	protocolStatic    = gen.VtpeNetworkInstance_INSTALL_PROTOCOL_TYPE_STATIC
	protocolAggregate = gen.VtpeNetworkInstance_INSTALL_PROTOCOL_TYPE_LOCAL_AGGREGATE
	protocolConnected = gen.VtpeNetworkInstance_INSTALL_PROTOCOL_TYPE_DIRECTLY_CONNECTED
)

// reader holds what one part of the tree must know of another.
type reader struct {
	Intent
	root  *gen.Root
	owner map[string]string // interface to what uses it, in words
	// The interface and the path that each VLAN device is first configured under.
	vlans map[string]vlanOrigin

	policies map[string]*definition
	// The global instance's, which VRFs inherit.
	as        uint32
	multipath l3vpn.Multipath
	graceful  graceful
	distances l3vpn.Distances
}

// Read translates a tree that has its defaults filled in. An error is a *server.ConfigError.
func Read(root *gen.Root) (*Intent, error) {
	r := &reader{
		Intent: Intent{VT: map[string]VT{}, Protocols: map[string]string{}, Subinterfaces: map[string]Subinterface{}},
		root:   root, owner: map[string]string{}, policies: map[string]*definition{},
		vlans: map[string]vlanOrigin{},
	}
	r.Loopbacks = map[string]bool{}
	var instances map[string]*instance
	if root.NetworkInstances != nil {
		instances = root.NetworkInstances.NetworkInstance
	}

	if err := r.readCodePoints(); err != nil {
		return nil, err
	}
	if err := r.readPolicies(); err != nil {
		return nil, err
	}
	if global := instances[DefaultInstance]; global != nil {
		if err := r.readGlobal(global); err != nil {
			return nil, err
		}
	}
	if err := r.readTransport(); err != nil {
		return nil, err
	}
	if err := r.readInterfaces(); err != nil {
		return nil, err
	}
	for name, ni := range sorted(instances) {
		if name != DefaultInstance {
			if err := r.readVRF(name, ni); err != nil {
				return nil, err
			}
		}
	}
	if err := r.readBMP(); err != nil {
		return nil, err
	}
	if err := r.readSteering(); err != nil {
		return nil, err
	}
	if err := r.readInterconnect(); err != nil {
		return nil, err
	}
	if err := r.closePorts(); err != nil {
		return nil, err
	}
	return &r.Intent, nil
}

func (r *reader) readGlobal(ni *instance) error {
	at := InstancePath(DefaultInstance)
	switch c := ni.Config; {
	case c.Type != gen.VtpeNetworkInstance_NETWORK_INSTANCE_TYPE_DEFAULT_INSTANCE:
		return at.Errorf("config/type",
			"the instance named %q is the global one: want DEFAULT_INSTANCE", DefaultInstance)
	case c.RouteDistinguisher != nil:
		return at.Errorf("config/route-distinguisher", "only a VRF has a route distinguisher")
	case c.VpnLabel != nil:
		return at.Errorf("config/vpn-label", "only a VRF has a VPN label")
	case c.TableId != nil:
		return at.Errorf("config/table-id", "the global instance is the host's main table")
	case ni.Interfaces != nil && len(ni.Interfaces.Interface) > 0:
		return at.Errorf("interfaces", "the host configures the global instance's interfaces: "+
			"name those that carry tunnels in /transport/config/core-interfaces")
	}
	r.distances = r.distancesOf(ni)
	for at, p := range protocols(at, ni) {
		if p.Identifier != protocolBGP {
			return at.Errorf("", "the host configures the global instance's routes: "+
				"aggregates and static routes belong in a VRF")
		}
		if err := r.readGlobalBGP(at, p); err != nil {
			return err
		}
	}
	return nil
}

// protocols yields an instance's protocols with their paths.
func protocols(at Path, ni *instance) iter.Seq2[Path, *protocol] {
	byPath := map[Path]*protocol{}
	if ni.Protocols != nil {
		for key, p := range ni.Protocols.Protocol {
			byPath[at.entry("protocols/protocol", "identifier", key.Identifier.String(), "name", key.Name)] = p
		}
	}
	return sorted(byPath)
}

// sorted yields a list's entries in key order.
func sorted[K cmp.Ordered, V any](list map[K]V) iter.Seq2[K, V] {
	return func(yield func(K, V) bool) {
		for _, key := range slices.Sorted(maps.Keys(list)) {
			if !yield(key, list[key]) {
				return
			}
		}
	}
}

// value returns a leaf's value, or zero if it is unset.
func value[T any](leaf *T) (v T) {
	if leaf != nil {
		v = *leaf
	}
	return v
}

var broadcast = netip.AddrFrom4([4]byte{255, 255, 255, 255})

func unicast(text string) (netip.Addr, error) {
	a, err := netip.ParseAddr(text)
	if err == nil && (a.IsUnspecified() || a.IsMulticast() || a.Is4In6() || a == broadcast) {
		err = fmt.Errorf("%s is not a unicast address", text)
	}
	return a, err
}

// routable refuses an address that means something only on one link.
func routable(text string) (netip.Addr, error) {
	a, err := unicast(text)
	if err == nil && isLinkLocal6(a) {
		err = fmt.Errorf("%s is link-local", text)
	}
	return a, err
}

func network(text string) (netip.Prefix, error) {
	p, err := netip.ParsePrefix(text)
	if err == nil && p != p.Masked() {
		err = fmt.Errorf("%v has bits set beyond its length: want %v", p, p.Masked())
	}
	return p, err
}

// Path is a gNMI path as text.
type Path string

// InstancePath returns the path of a network instance.
func InstancePath(name string) Path {
	return Path("").entry("network-instances/network-instance", "name", name)
}

var escapeKey = strings.NewReplacer(`\`, `\\`, `]`, `\]`)

// entry takes the names and values of a list's keys, in turn.
func (p Path) entry(list string, keys ...string) Path {
	text := string(p) + "/" + list
	for pair := range slices.Chunk(keys, 2) {
		text += "[" + pair[0] + "=" + escapeKey.Replace(pair[1]) + "]"
	}
	return Path(text)
}

// Errorf reports a fault in the node at a path below p.
func (p Path) Errorf(below, format string, args ...any) error {
	return &server.ConfigError{Path: strings.TrimSuffix(string(p)+"/"+below, "/"), Err: fmt.Errorf(format, args...)}
}

// warn notes something about the node at a path that is allowed, but may not be meant.
func (r *reader) warn(at Path, format string, args ...any) {
	r.Warnings = append(r.Warnings, string(at)+": "+fmt.Sprintf(format, args...))
}
