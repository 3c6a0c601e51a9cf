package host

import (
	"fmt"

	"golang.org/x/sys/unix"

	"vtpe/fib/internal/datapath"
	"vtpe/fib/internal/links"
)

// Services is a set of the host's daemons that a customer's LAN may reach.
type Services uint8

// The services. A server's socket must be bound to the port; a relay agent's need not be.
const (
	DHCPv4              = Services(datapath.ServiceDHCPv4)
	DHCPv6              = Services(datapath.ServiceDHCPv6)
	DHCPv4Relay         = Services(datapath.ServiceDHCPv4Relay)
	DHCPv6Relay         = Services(datapath.ServiceDHCPv6Relay)
	RouterAdvertisement = Services(datapath.ServiceRouterAdvertisement)
	VRRP                = Services(datapath.ServiceVRRP)
)

// addServices opens a VRF's ports to their services.
func (p *plan) addServices(v VRF, table uint32, present links.Snapshot, found *hostsOwn) {
	var relays Services
	for _, port := range v.Ports {
		l, ok := present.ID(port.Name)
		if !ok || port.Services == 0 {
			continue
		}
		relays |= port.Services & (DHCPv4Relay | DHCPv6Relay)
		entry := servicesEntry{of: datapath.ServicesKey{Ifindex: uint32(l.Index)}, open: port.Services}
		if port.Services&VRRP != 0 {
			entry.virtualMACs = found.virtualMACs(l.Index)
		}
		p.add(l.Index, entry)

		// A DHCP daemon's socket has no mark, but it names the port.
		if port.Services&(DHCPv4|DHCPv4Relay) != 0 {
			p.add(l.Index, rule{family: unix.AF_INET, table: table, oif: l.Name})
		}
		if port.Services&(DHCPv6|DHCPv6Relay) != 0 {
			p.add(l.Index, rule{family: unix.AF_INET6, table: table, oif: l.Name})
		}
	}
	if relays != 0 {
		p.add(0, servicesEntry{of: datapath.ServicesKey{Table: table}, open: relays})
	}
}

// servicesEntry tells the datapath what is open on a port, or in a VRF.
type servicesEntry struct {
	of          datapath.ServicesKey
	open        Services
	virtualMACs virtualMACs
}

func (s servicesEntry) key() any       { return s.of }
func (s servicesEntry) String() string { return fmt.Sprintf("the services of %+v", s.of) }

func (s servicesEntry) add(k *kernel) error {
	return k.datapath.Services.Put(s.of, datapath.Services{Open: datapath.Service(s.open), VirtualMacs: s.virtualMACs})
}

func (s servicesEntry) remove(k *kernel) error { return k.datapath.Services.Delete(s.of) }
