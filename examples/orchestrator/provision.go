package main

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/openconfig/gnmi/proto/gnmi_ext"
	"github.com/openconfig/ygot/ygot"
	"google.golang.org/protobuf/types/known/durationpb"

	"vtpe/gen"
)

type vpn struct{ name, target string }

type site struct {
	pe      string
	client  gnmi.GNMIClient
	link    string
	address netip.Prefix
}

// provision commits on every PE on trial, and confirms only once all have
// accepted. If this program dies before that, the PEs roll back by themselves.
func (v vpn) provision(ctx context.Context, sites []site) error {
	id := rand.Text()
	start := &gnmi_ext.Commit{Id: id, Action: &gnmi_ext.Commit_Commit{
		Commit: &gnmi_ext.CommitRequest{RollbackDuration: durationpb.New(time.Minute)},
	}}
	for i, s := range sites {
		config, err := ygot.EncodeTypedValue(v.config(s), gnmi.Encoding_JSON_IETF)
		if err == nil {
			err = s.set(ctx, start, &gnmi.Update{Path: &gnmi.Path{}, Val: config})
		}
		if err != nil {
			cancel := &gnmi_ext.Commit{Id: id, Action: &gnmi_ext.Commit_Cancel{Cancel: &gnmi_ext.CommitCancel{}}}
			return errors.Join(err, setAll(ctx, sites[:i], cancel))
		}
	}
	confirm := &gnmi_ext.Commit{Id: id, Action: &gnmi_ext.Commit_Confirm{Confirm: &gnmi_ext.CommitConfirm{}}}
	return setAll(ctx, sites, confirm)
}

// config is what one site adds to its PE.
func (v vpn) config(s site) *gen.Root {
	root := new(gen.Root)
	iface := root.GetOrCreateInterfaces().GetOrCreateInterface(s.link)
	sub := iface.GetOrCreateSubinterfaces().GetOrCreateSubinterface(0)
	ip, length := s.address.Addr().String(), ygot.Uint8(uint8(s.address.Bits()))
	if s.address.Addr().Is4() {
		sub.GetOrCreateIpv4().GetOrCreateAddresses().GetOrCreateAddress(ip).GetOrCreateConfig().PrefixLength = length
	} else {
		sub.GetOrCreateIpv6().GetOrCreateAddresses().GetOrCreateAddress(ip).GetOrCreateConfig().PrefixLength = length
	}

	vrf := root.GetOrCreateNetworkInstances().GetOrCreateNetworkInstance(v.name)
	vrf.GetOrCreateConfig().Type = gen.VtpeNetworkInstance_NETWORK_INSTANCE_TYPE_L3VRF
	vrf.GetOrCreateConfig().RouteDistinguisher = &v.target // PEs may share an RD
	vrf.GetOrCreateInterfaces().GetOrCreateInterface(s.link).GetOrCreateConfig().Interface = &s.link
	policy := vrf.GetOrCreateInterInstancePolicies().GetOrCreateImportExportPolicy().GetOrCreateConfig()
	policy.ImportRouteTarget, policy.ExportRouteTarget = []string{v.target}, []string{v.target}
	return root
}

func (s site) set(ctx context.Context, commit *gnmi_ext.Commit, updates ...*gnmi.Update) error {
	extension := &gnmi_ext.Extension{Ext: &gnmi_ext.Extension_Commit{Commit: commit}}
	request := &gnmi.SetRequest{Update: updates, Extension: []*gnmi_ext.Extension{extension}}
	if _, err := s.client.Set(ctx, request); err != nil {
		return fmt.Errorf("%s: %w", s.pe, err)
	}
	return nil
}

func setAll(ctx context.Context, sites []site, commit *gnmi_ext.Commit) (err error) {
	for _, s := range sites {
		err = errors.Join(err, s.set(ctx, commit))
	}
	return err
}
