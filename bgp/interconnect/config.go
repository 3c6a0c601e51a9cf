package interconnect

import (
	"log/slog"
	"net/netip"
	"time"

	"vtpe/bgp/interconnect/internal/vlan"
	"vtpe/bgp/l3vpn"
	"vtpe/bgp/wire"
)

// Config is all that the service should be.
type Config struct {
	SystemID   netip.Addr
	Attribute  uint8           // the type code, as the speaker has it
	CodePoints wire.CodePoints // of what does not cross a border
	LLDP       LLDP
	Links      []Link
	VRFs       []l3vpn.VRF // those that may be attached
}

// LLDP is the agent's configuration.
type LLDP struct {
	Enabled    bool
	SystemName string
	Hello      time.Duration
}

// Link is the configuration of a border link. The speaker's neighbor must name it as its Border.
type Link struct {
	Interface string
	Neighbor  netip.Addr
	Active    bool
	// MinVLAN and MaxVLAN bound the inner tag, for which zero is none. So is a zero OuterVLAN.
	MinVLAN, MaxVLAN, OuterVLAN uint16
	HoldDown                    time.Duration
	Peer                        Endpoint // zero to learn it by LLDP
}

func (l Link) vlanConfig() vlan.Config {
	return vlan.Config{Active: l.Active, Min: l.MinVLAN, Max: l.MaxVLAN, Outer: l.OuterVLAN, HoldDown: l.HoldDown}
}

// Forwarder is the data plane. Its methods must not block, nor call the Service.
type Forwarder interface {
	// Interface reports whether a link is up, and its index; with zero, LLDP does not run on it.
	Interface(name string) (index int, up bool)
	// SetAttachment comes before the VLAN is advertised.
	SetAttachment(vrf, link string, neighbor netip.Addr, vlan, outerVLAN uint16)
	DeleteAttachment(vrf, link string)
}

// Store is a map that outlasts a restart. Its methods must not block, and each change must be
// durable before the speaker sends its next message.
type Store interface {
	Entries() map[string]string
	Set(key, value string)
	Delete(key string)
}

// Options are a Service's surroundings. All are required.
type Options struct {
	Log       *slog.Logger
	Forwarder Forwarder
	Store     Store
	// Changed is told that a link or an attachment to it has a new state; vrf is empty for the
	// link itself. It must not block.
	Changed func(link, vrf string)
}
