package host

import (
	"fmt"
	"net/netip"
	"slices"

	"vtpe/fib/internal/datapath"
)

// The objects here are what the plan puts into the datapath's own maps.

// transportSettings are those that the programs read for each packet.
type transportSettings struct {
	source     netip.Addr
	localLabel uint32
}

func (transportSettings) key() any         { return transportSettings{} }
func (s transportSettings) String() string { return "tunnel source " + s.source.String() }

func (s transportSettings) add(k *kernel) error {
	return k.datapath.Transport.Set(datapath.Settings{Source: datapath.AddressOf(s.source), LocalLabel: s.localLabel})
}

func (transportSettings) remove(k *kernel) error {
	return k.datapath.Transport.Set(datapath.Settings{})
}

// portEntry tells the datapath which VRF an interface is in.
type portEntry struct {
	index int
	table uint32
}

// The table is part of the key, so that a port leaves one VRF before any joins another.
func (p portEntry) key() any       { return p }
func (p portEntry) String() string { return fmt.Sprintf("ifindex %d in table %d", p.index, p.table) }

func (p portEntry) isHigh(d *datapath.Datapath) bool { return uint32(p.index) >= d.Ports.MaxEntries() }

func (p portEntry) add(k *kernel) error {
	if p.isHigh(k.datapath) {
		return k.datapath.HighPorts.Put(uint32(p.index), p.table)
	}
	return k.datapath.Ports.Put(uint32(p.index), p.table)
}

func (p portEntry) remove(k *kernel) error {
	if p.isHigh(k.datapath) {
		return k.datapath.HighPorts.Delete(uint32(p.index))
	}
	return k.datapath.Ports.Put(uint32(p.index), uint32(0))
}

// portsKnown tells the datapath that every port has its entry.
type portsKnown struct{}

func (p portsKnown) key() any           { return p }
func (portsKnown) String() string       { return "the list of ports" }
func (portsKnown) add(k *kernel) error  { return k.datapath.PortsKnown.Set(true) }
func (portsKnown) remove(*kernel) error { return nil }

// sources are the addresses from which a port, or a VRF, sends ICMP errors.
type sources struct{ ipv4, ipv6 netip.Addr }

// sourcesOf picks the first routable address of each family.
func sourcesOf(ports ...Port) (s sources) {
	for _, port := range slices.Backward(ports) {
		for _, a := range slices.Backward(port.Addresses) {
			if a.Addr().Is4() {
				s.ipv4 = a.Addr()
			} else if !linkLocal.Contains(a.Addr()) {
				s.ipv6 = a.Addr()
			}
		}
	}
	return s
}

func (s sources) entry() datapath.Sources {
	return datapath.Sources{Ipv4: datapath.AddressOf(s.ipv4).Word[3], Ipv6: datapath.AddressOf(s.ipv6)}
}

// sourcesEntry gives a port its sources.
type sourcesEntry struct {
	index int
	sources
}

func (s sourcesEntry) key() any       { return sourcesEntry{index: s.index} }
func (s sourcesEntry) String() string { return fmt.Sprintf("the addresses of ifindex %d", s.index) }

func (s sourcesEntry) add(k *kernel) error {
	return k.datapath.PortSources.Put(uint32(s.index), s.entry())
}
func (s sourcesEntry) remove(k *kernel) error { return k.datapath.PortSources.Delete(uint32(s.index)) }

// vrfEntry says which VRF has a table, and from which addresses it sends ICMP errors to remote sites.
type vrfEntry struct {
	table uint32
	name  string
	sources
}

func (v vrfEntry) key() any       { return vrfEntry{table: v.table} }
func (v vrfEntry) String() string { return fmt.Sprintf("the addresses of table %d", v.table) }

func (v vrfEntry) add(k *kernel) error {
	from := v.entry()
	return k.datapath.Vrfs.Put(v.table, datapath.VRF{Name: datapath.HashName(v.name), Ipv4: from.Ipv4, Ipv6: from.Ipv6})
}

func (v vrfEntry) remove(k *kernel) error {
	return k.datapath.Vrfs.Delete(v.table)
}

// addressEntry has the datapath answer at an address, for as long as the VRF has a local route for it.
type addressEntry struct {
	table   uint32
	address netip.Addr
}

func (a addressEntry) key() any { return a }
func (a addressEntry) String() string {
	return fmt.Sprintf("address %v in table %d", a.address, a.table)
}

func (a addressEntry) mapKey() datapath.VRFAddress {
	return datapath.VRFAddress{Table: a.table, Address: datapath.AddressOf(a.address)}
}

func (a addressEntry) add(k *kernel) error    { return k.datapath.VrfAddresses.Put(a.mapKey(), uint8(0)) }
func (a addressEntry) remove(k *kernel) error { return k.datapath.VrfAddresses.Delete(a.mapKey()) }

// prefixEntry has the datapath accept tunnels to any address of a prefix.
type prefixEntry netip.Prefix

func (p prefixEntry) key() any       { return p }
func (p prefixEntry) String() string { return "tunnel address prefix " + netip.Prefix(p).String() }

func (p prefixEntry) add(k *kernel) error {
	return k.datapath.Prefixes.Put(datapath.PrefixOf(netip.Prefix(p)), uint8(0))
}

func (p prefixEntry) remove(k *kernel) error {
	return k.datapath.Prefixes.Delete(datapath.PrefixOf(netip.Prefix(p)))
}
