package wire

import (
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
