package vt

import "fmt"

// Inherit has a tunnel get the local label that it had before a restart. Only a
// label whose counters have gone on may be inherited: to the peer, one that
// counts from zero again has lost packets.
func (s *Service) Inherit(k Key, label uint32, pair bool) {
	s.labels.Inherit(k.owner(), label, pair) // if it is taken, the tunnel gets a new one
}

func (k Key) owner() string { return fmt.Sprintf("vt %q %v %v", k.VRF, k.RemotePE, k.RemoteRD) }

func (p *pair) key() Key { return Key{p.local.name, p.remote.site.PE(), p.remote.site.RD} }
