package wire

import (
	"fmt"
	"net/netip"
)

// Site names one VRF on one PE. An RD alone does not, since PEs may share one.
type Site struct {
	RD   RD
	addr [16]byte
	is6  bool
}

// SiteFrom returns the site of the VRF with this RD on this PE.
func SiteFrom(rd RD, pe netip.Addr) Site { return Site{rd, pack(pe), pe.Is6()} }

// PE returns the router address.
func (s Site) PE() netip.Addr { return unpack(s.addr, s.is6) }

// Family returns VTv4 or VTv6, by the size of the router address.
func (s Site) Family() Family {
	if s.is6 {
		return VTv6
	}
	return VTv4
}

func (s Site) String() string { return s.RD.String() + "@" + s.PE().String() }

func parseSite(f Family, b []byte) Site {
	s := Site{RD: RD(be.Uint64(b)), is6: f.is6()}
	copy(s.addr[:f.addrLen()], b[rdLen:])
	return s
}

func (s Site) append(b []byte) []byte {
	return append(be.AppendUint64(b, uint64(s.RD)), s.addr[:s.Family().addrLen()]...)
}

// VTType is the type of a VT route (draft-ni-bgp-ext-l3vpn-pm section 4.2).
type VTType uint8

const (
	// AutoDiscovery announces a VRF, with its import targets as communities.
	AutoDiscovery VTType = 1
	// Labeled gives a remote VRF the label by which to reach a local one.
	Labeled VTType = 2
)

// VTKey names a VT route. The label is no part of it.
type VTKey struct {
	Type VTType
	// Local is the VRF that the route comes from.
	Local Site
	// Remote is the VRF that a Labeled route is meant for.
	Remote Site
}

// ParseVT reads the first route of nlri. Of a type that it does not know, it
// fills in only the type. The label of a Labeled route is zero unless the route
// has exactly one.
func ParseVT(f Family, nlri []byte) (key VTKey, label uint32, rest []byte, err error) {
	if len(nlri) < 2 || len(nlri)-2 < int(nlri[1]) {
		return key, 0, nil, optionalAttributeError.Errorf("a %v route is cut short", f)
	}
	end := 2 + int(nlri[1])
	key.Type, rest = VTType(nlri[0]), nlri[end:]
	value, site := nlri[2:end], rdLen+f.addrLen()
	switch stack := len(value) - 2*site; {
	case key.Type == AutoDiscovery && len(value) == site:
		key.Local = parseSite(f, value)
	case key.Type == Labeled && stack >= 0 && stack%labelLen == 0:
		key.Local, key.Remote = parseSite(f, value), parseSite(f, value[site:])
		if stack == labelLen {
			label = parseLabel(value[2*site:])
		}
	case key.Known():
		return VTKey{}, 0, nil, optionalAttributeError.Errorf("a %v route of type %d has %d bytes",
			f, key.Type, len(value))
	}
	return key, label, rest, nil
}

// Known reports whether k is of a type that the draft defines.
func (k VTKey) Known() bool { return k.Type == AutoDiscovery || k.Type == Labeled }

// Reverse names the labeled route for the other direction of the same tunnel.
func (k VTKey) Reverse() VTKey { return VTKey{k.Type, k.Remote, k.Local} }

// Append appends the NLRI that announces k. An A-D route has no label.
func (k VTKey) Append(b []byte, label uint32) []byte {
	b = k.appendSites(b)
	if k.Type == Labeled {
		return appendLabel(b, label)
	}
	return b
}

// AppendWithdrawn appends the NLRI that withdraws k.
func (k VTKey) AppendWithdrawn(b []byte) []byte {
	b = k.appendSites(b)
	if k.Type == Labeled {
		return append(b, 0, 0, 0)
	}
	return b
}

func (k VTKey) appendSites(b []byte) []byte {
	site := byte(rdLen + k.Local.Family().addrLen())
	if k.Type == Labeled {
		return k.Remote.append(k.Local.append(append(b, byte(k.Type), 2*site+labelLen)))
	}
	return k.Local.append(append(b, byte(k.Type), site))
}

func (k VTKey) String() string {
	if k.Type == Labeled {
		return fmt.Sprintf("label from %v for %v", k.Local, k.Remote)
	}
	return fmt.Sprintf("A-D %v", k.Local)
}
