package wire

import (
	"math"
	"net/netip"
	"time"

	gobgp "github.com/osrg/gobgp/v3/pkg/packet/bgp"
)

// Open is an OPEN message with the capabilities that vtpe acts on.
type Open struct {
	AS       uint32
	ID       netip.Addr
	HoldTime time.Duration
	Families []Code // RFC 4760
	AS4      bool   // 4-byte ASNs, RFC 6793
	Refresh  bool   // ROUTE-REFRESH, RFC 2918
	// IPv6NextHops are the IPv4 families whose routes may have an IPv6 next hop (RFC 8950).
	IPv6NextHops []Code
	Restart      *Restart // RFC 4724; nil for none
}

// ParseOpen reads the body of an OPEN, and makes the checks of RFC 4271
// section 6.2 that need no configuration.
func ParseOpen(body []byte) (Open, error) {
	var m gobgp.BGPOpen
	if err := m.DecodeFromBytes(body); err != nil {
		return Open{}, malformedOpen.Errorf("%v", err)
	}
	o := Open{
		AS:       uint32(m.MyAS),
		ID:       netip.AddrFrom4([4]byte(m.ID)),
		HoldTime: time.Duration(m.HoldTime) * time.Second,
	}
	switch {
	case m.Version != 4:
		return Open{}, unsupportedVersion.Errorf("version %d", m.Version).with([]byte{0, 4})
	case o.ID.IsUnspecified():
		return Open{}, BadIdentifier.Errorf("the peer's router-id is zero")
	case m.HoldTime == 1 || m.HoldTime == 2:
		return Open{}, unacceptableHoldTime.Errorf("%v: want 0 or at least 3s", o.HoldTime)
	}
	for _, param := range m.OptParams {
		capabilities, ok := param.(*gobgp.OptionParameterCapability)
		if !ok {
			return Open{}, unsupportedParameter.Errorf("a parameter other than capabilities")
		}
		for _, c := range capabilities.Capability {
			switch c := c.(type) {
			case *gobgp.CapMultiProtocol:
				afi, safi := gobgp.RouteFamilyToAfiSafi(c.CapValue)
				o.Families = append(o.Families, Code{afi, safi})
			case *gobgp.CapFourOctetASNumber:
				o.AS, o.AS4 = c.CapValue, true
			case *gobgp.CapRouteRefresh:
				o.Refresh = true
			case *gobgp.CapGracefulRestart:
				o.Restart = restartFrom(c)
			case *gobgp.CapExtendedNexthop:
				for _, t := range c.Tuples {
					if t.NexthopAFI == afiIPv6 && t.NLRISAFI <= math.MaxUint8 {
						o.IPv6NextHops = append(o.IPv6NextHops, Code{t.NLRIAFI, uint8(t.NLRISAFI)})
					}
				}
			}
		}
	}
	return o, nil
}

// Append appends the message.
func (o Open) Append(b []byte) []byte {
	var capabilities []gobgp.ParameterCapabilityInterface
	for _, c := range o.Families {
		capabilities = append(capabilities, gobgp.NewCapMultiProtocol(gobgp.AfiSafiToRouteFamily(c.AFI, c.SAFI)))
	}
	if o.Refresh {
		capabilities = append(capabilities, gobgp.NewCapRouteRefresh())
	}
	var tuples []*gobgp.CapExtendedNexthopTuple
	for _, c := range o.IPv6NextHops {
		tuples = append(tuples, gobgp.NewCapExtendedNexthopTuple(gobgp.AfiSafiToRouteFamily(c.AFI, c.SAFI), afiIPv6))
	}
	if tuples != nil {
		capabilities = append(capabilities, gobgp.NewCapExtendedNexthop(tuples))
	}
	if o.Restart != nil {
		capabilities = append(capabilities, o.Restart.capability())
	}
	if o.AS4 {
		capabilities = append(capabilities, gobgp.NewCapFourOctetASNumber(o.AS))
	}
	var params []gobgp.OptionParameterInterface
	if len(capabilities) > 0 {
		params = append(params, gobgp.NewOptionParameterCapability(capabilities))
	}
	holdTime := uint16(o.HoldTime / time.Second)
	return appendMessage(b, gobgp.NewBGPOpenMessage(narrow(o.AS), holdTime, o.ID.String(), params))
}
