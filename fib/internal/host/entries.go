package host

import (
	"fmt"
	"net/netip"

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

// vrfEntry says which VRF has a table, and from which addresses it sends ICMP errors to remote sites.
type vrfEntry struct {
	table      uint32
	name       string
	ipv4, ipv6 netip.Addr
}

func (v vrfEntry) key() any       { return vrfEntry{table: v.table} }
func (v vrfEntry) String() string { return fmt.Sprintf("the addresses of table %d", v.table) }

func (v vrfEntry) add(k *kernel) error {
	return k.datapath.Vrfs.Put(v.table, datapath.VRF{
		Name: datapath.HashName(v.name),
		Ipv4: datapath.AddressOf(v.ipv4).Word[3],
		Ipv6: datapath.AddressOf(v.ipv6),
	})
}

func (v vrfEntry) remove(k *kernel) error {
	return k.datapath.Vrfs.Delete(v.table)
}

// prefixEntry has the datapath accept tunnels to any address of a prefix.
type prefixEntry netip.Prefix

func (p prefixEntry) key() any       { return p }
func (p prefixEntry) String() string { return "tunnel address prefix " + netip.Prefix(p).String() }

func (p prefixEntry) mapKey() datapath.Prefix {
	a := netip.Prefix(p).Addr()
	return datapath.Prefix{Length: uint32(128 - a.BitLen() + netip.Prefix(p).Bits()), Address: datapath.AddressOf(a)}
}

func (p prefixEntry) add(k *kernel) error    { return k.datapath.Prefixes.Put(p.mapKey(), uint8(0)) }
func (p prefixEntry) remove(k *kernel) error { return k.datapath.Prefixes.Delete(p.mapKey()) }
