package intent

import (
	"vtpe/fib"
	"vtpe/gen"
)

var hostServices = map[gen.E_VtpeNetworkInstance_HostService]fib.Services{
	gen.VtpeNetworkInstance_HostService_DHCPV4:               fib.DHCPv4,
	gen.VtpeNetworkInstance_HostService_DHCPV6:               fib.DHCPv6,
	gen.VtpeNetworkInstance_HostService_DHCPV4_RELAY:         fib.DHCPv4Relay,
	gen.VtpeNetworkInstance_HostService_DHCPV6_RELAY:         fib.DHCPv6Relay,
	gen.VtpeNetworkInstance_HostService_ROUTER_ADVERTISEMENT: fib.RouterAdvertisement,
	gen.VtpeNetworkInstance_HostService_VRRP:                 fib.VRRP,
}

func readServices(list []gen.E_VtpeNetworkInstance_HostService) (open fib.Services) {
	for _, s := range list {
		open |= hostServices[s]
	}
	return open
}
