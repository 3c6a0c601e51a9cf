package bgp

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"time"
	"unicode/utf8"

	"vtpe/bgp/internal/rib"
	"vtpe/bgp/wire"
)

// Validate reports the first thing in c that a Speaker would refuse.
func (c Config) Validate() error {
	c = c.normalized()
	err := errors.Join(
		wire.CheckVTSAFI(c.VTSAFI),
		wire.CheckAttribute(c.CodePoints.PrefixAttribute),
		wire.CheckSubtype(c.CodePoints.PrefixSubtype),
	)
	switch {
	case err != nil:
		return err
	case slices.Contains(c.ListenAddresses, netip.Addr{}):
		return errors.New("a listen address is empty")
	case len(c.Drain.Message) > maxMessage || !utf8.ValidString(c.Drain.Message):
		return fmt.Errorf("the message has %d bytes: want UTF-8 of at most %d", len(c.Drain.Message), maxMessage)
	case c.AS != 0:
		if err := c.global().validate(); err != nil {
			return err
		}
	}
	seen := map[string]bool{global: true}
	for _, v := range c.VRFs {
		if seen[v.Name] {
			return fmt.Errorf("vrf %q: want a name of its own", v.Name)
		}
		seen[v.Name] = true
		if err := v.validate(); err != nil {
			return fmt.Errorf("vrf %q: %w", v.Name, err)
		}
	}
	return nil
}

func (v VRF) validate() error {
	switch {
	case v.AS == 0:
		return errors.New("the AS is missing")
	case v.AS == wire.ASTrans:
		return fmt.Errorf("AS %d is reserved (AS_TRANS): use another", v.AS)
	case !v.RouterID.Is4() || v.RouterID.IsUnspecified():
		return errors.New("router-id: want an IPv4 address other than 0.0.0.0")
	}
	seen := map[netip.Addr]bool{}
	for _, n := range v.Neighbors {
		if seen[n.Address] {
			return fmt.Errorf("neighbor %v is given twice", n.Address)
		}
		seen[n.Address] = true
		if err := n.validate(v.AS, v.Name != global); err != nil {
			return fmt.Errorf("neighbor %v: %w", n.Address, err)
		}
	}
	return v.validateDynamic()
}

func (n Neighbor) validate(localAS uint32, inVRF bool) error {
	switch {
	case !n.Address.IsValid() || n.Address.IsUnspecified() || n.Address.IsMulticast():
		return errors.New("want a unicast address")
	case n.PeerAS == 0:
		return errors.New("peer-as is missing")
	case n.ReflectorClient && n.PeerAS != localAS:
		return fmt.Errorf("a route reflector client must be in our own AS %d, not %d", localAS, n.PeerAS)
	case n.ReflectorClient && !n.ClusterID.Is4():
		return fmt.Errorf("cluster ID %v: want an IPv4 address", n.ClusterID)
	case n.LocalAddress.IsValid() && n.LocalAddress.Is4() != n.Address.Is4():
		return fmt.Errorf("local-address %v: want the neighbor's IP version", n.LocalAddress)
	case n.HoldTime != 0 && (n.HoldTime < 3*time.Second || n.HoldTime > math.MaxUint16*time.Second):
		return fmt.Errorf("hold-time %v: want 0, or 3 to 65535 seconds", n.HoldTime)
	case n.KeepaliveInterval < 0 || n.ConnectRetry < 0 || n.RestartTime < 0 || n.Graceful.StaleTime < 0:
		return errors.New("a timer is negative")
	case n.Graceful.RestartTime < 0 || n.Graceful.RestartTime > wire.MaxRestartTime:
		return fmt.Errorf("graceful restart-time %v: want 0 to 4095 seconds", n.Graceful.RestartTime)
	case len(n.Password) > maxPassword:
		return fmt.Errorf("auth-password: want at most %d bytes", maxPassword)
	case n.MultihopTTL != 0 && n.SecurityHops != 0:
		return errors.New("ebgp-multihop and ttl-security both set the TTL: " +
			"keep ttl-security, and give it the number of hops")
	case inVRF && n.PeerAS == localAS:
		return fmt.Errorf("a neighbor in a VRF must be in another AS than our own %d", localAS)
	case inVRF && isLinkLocal(n.Address) && n.Address.Zone() == "":
		return fmt.Errorf("a link-local address names no port: add its interface, as in %v%%eth1", n.Address)
	case n.Address.Zone() != "" && (!inVRF || !isLinkLocal(n.Address)):
		return errors.New("only a link-local address in a VRF is followed by an interface")
	case inVRF && n.LocalAddress.IsValid() && isLinkLocal(n.LocalAddress) != isLinkLocal(n.Address):
		return fmt.Errorf("local-address %v: it and the neighbor must both be link-local, or neither", n.LocalAddress)
	case !inVRF && n.SiteOfOrigin != 0:
		return errors.New("site-of-origin is for a neighbor in a VRF")
	case n.LocalAS == wire.ASTrans:
		return fmt.Errorf("local-as %d is reserved (AS_TRANS): use another", n.LocalAS)
	case n.LocalAS != 0 && (n.PeerAS == n.LocalAS) != (n.PeerAS == localAS):
		return fmt.Errorf("local-as is for a neighbor that is neither in AS %d nor in AS %d", localAS, n.LocalAS)
	case n.RemovePrivateAS && n.PeerAS == localAS:
		return errors.New("remove-private-as is for a neighbor in another AS")
	case n.ReplacePeerAS && n.PeerAS == localAS:
		return errors.New("replace-peer-as is for a neighbor in another AS")
	}
	for _, f := range n.Families {
		switch {
		case !f.Valid():
			return fmt.Errorf("%v is not supported", f)
		case inVRF && !rib.TraitsOf(f).InVRF:
			return fmt.Errorf("%v is for the global instance: a VRF has only IPv4 and IPv6 unicast", f)
		case !inVRF && rib.TraitsOf(f).InVRF:
			return fmt.Errorf("%v unicast is for VRFs: the host's own routing fills the main table", f)
		case n.Rules[f].DefaultRoute && !inVRF:
			return fmt.Errorf("%v: send-default-route is for a neighbor in a VRF", f)
		case n.Rules[f] != Rules{} && !rib.TraitsOf(f).TakesPolicy:
			return fmt.Errorf("%v takes no policy or limit: its routes have no prefix", f)
		}
	}
	return nil
}
