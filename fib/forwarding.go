package fib

import "net/netip"

// SetRoute gives a prefix in a VRF its next hops, for ECMP or as backups. It does not wait for the kernel.
func (f *FIB) SetRoute(vrf string, prefix netip.Prefix, vias []Via) {
	f.routes.Set(vrf, prefix, vias)
}

// DeleteRoute undoes SetRoute.
func (f *FIB) DeleteRoute(vrf string, prefix netip.Prefix) { f.routes.Set(vrf, prefix, nil) }

// SetLabel sends packets with this VPN label to a customer's router, whatever their destination.
// With the zero Hop, their destination is looked up in the VRF.
func (f *FIB) SetLabel(label uint32, vrf string, to Hop) { f.labels.BindVPN(label, vrf, to) }

// DeleteLabel undoes SetLabel.
func (f *FIB) DeleteLabel(label uint32) { f.labels.Unbind(label) }

// SetVT makes or changes a VT. Its Counters run until DeleteVT. Those that messages carry
// start at zero with each new label, and traffic starts on the first of a new pair. A remote
// label that is missing for a while and comes back is not new.
func (f *FIB) SetVT(key TunnelKey, vt VT) { f.tunnels.SetVT(key, vt) }

// DeleteVT returns the tunnel's traffic to the VPN label.
func (f *FIB) DeleteVT(key TunnelKey) { f.tunnels.DeleteVT(key) }

// RetireVT is DeleteVT for a VT whose peer may go on sending to its VRF.
func (f *FIB) RetireVT(key TunnelKey) { f.tunnels.RetireVT(key) }

// SetAttachment makes or changes an attachment. Another VRF that had its VLAN loses it.
func (f *FIB) SetAttachment(key AttachmentKey, to Attachment) { f.attachments.Set(key, to) }

// DeleteAttachment undoes SetAttachment. Routes over the attachment then drop their traffic.
func (f *FIB) DeleteAttachment(key AttachmentKey) { f.attachments.Delete(key) }
