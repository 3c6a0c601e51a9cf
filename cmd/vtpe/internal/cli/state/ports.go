package state

import (
	"cmp"
	"context"
	"fmt"
	"net/netip"

	"vtpe/cmd/vtpe/internal/cli/client"
	"vtpe/internal/model"
)

// port is an interface, or one of its tagged subinterfaces.
type port struct{ name, index string }

const untagged = "0"

func portOf(e client.Entry, interfaceLeaf, subinterfaceLeaf string) port {
	return port{e.Text(interfaceLeaf), fmt.Sprint(e.Count(subinterfaceLeaf))}
}

func (p port) String() string {
	if p.index == untagged {
		return p.name
	}
	return p.name + "." + p.index
}

// Subnet is an address of the PE on one of a VRF's interfaces.
type Subnet struct {
	Address   netip.Prefix
	Interface string
	Status    string // the interface's oper-status; empty without a forwarding plane
}

// Subnets returns those of a VRF, whether or not their interfaces work.
func Subnets(ctx context.Context, c *client.Client, v *VRF) (subnets []Subnet, err error) {
	var paths []client.Path
	for _, p := range v.ports {
		i := root.To(model.Interface, model.InterfaceKeyName, p.name)
		sub := i.To(model.Subinterface, model.SubinterfaceKeyIndex, p.index)
		paths = append(paths, i.At(model.InterfaceOperStatus), sub.At(model.SubinterfaceState),
			sub.To(model.IPv4Address).At(model.IPv4AddressState), sub.To(model.IPv6Address).At(model.IPv6AddressState))
	}
	// An older daemon has the status of the interface alone.
	ofInterface, ofPort := map[string]string{}, map[port]string{}
	err = c.Read(ctx, func(e client.Entry) {
		p := port{e.Key(model.Interface, model.InterfaceKeyName), e.Key(model.Subinterface, model.SubinterfaceKeyIndex)}
		switch {
		case e.Of(model.Interface):
			ofInterface[p.name] = e.Text(model.InterfaceOperStatus)
		case e.Of(model.Subinterface):
			ofPort[p] = cmp.Or(e.Text(model.SubinterfaceOperStatus), ofPort[p])
		default:
			// The leaves of both families have the same paths.
			address := netip.PrefixFrom(e.Addr(model.IPv4AddressIP), int(e.Count(model.IPv4AddressPrefixLength)))
			subnets = append(subnets, Subnet{address, p.String(), cmp.Or(ofPort[p], ofInterface[p.name])})
		}
	}, paths...)
	return subnets, err
}
