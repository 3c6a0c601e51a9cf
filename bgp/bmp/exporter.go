package bmp

import (
	"net/netip"
	"time"
)

// Station is a monitoring station, and what it is to be sent.
type Station struct {
	Address      netip.AddrPort
	LocalAddress netip.Addr    // unset for the kernel's choice
	Statistics   time.Duration // between reports; zero for none
}
