package router

import (
	"io"
	"strings"
	"testing"

	"vtpe/server"
)

func TestAPublicAddressThatCannotWorkIsRefused(t *testing.T) {
	const addresses = "source-address: 10.0.0.1, public-address: 192.0.2.1"
	r, _ := startBesideListener(t, io.Discard)
	for transport, says := range map[string]string{
		"config: {public-address: 192.0.2.1}":                               "want in source-address the host's own",
		"config: {source-address: 192.0.2.1, public-address: 192.0.2.1}":    "want in source-address the host's own",
		"config: {source-address: 10.0.0.1, public-address: 224.0.0.1}":     "not a unicast address",
		`config: {source-address: 10.0.0.1, public-address: "2001:db8::1"}`: "not of the address family",
		"config: {encapsulation: MPLS, " + addresses + "}":                  "native MPLS does not cross a NAT",
		"config: {" + addresses + "}, tunnel-address-prefixes: " +
			"{tunnel-address-prefix: [{prefix: 100.64.0.0/24}]}": "remove the tunnel address prefixes",
	} {
		_, err := server.Load([]byte("transport: {"+transport+"}"), r.Apply)
		if err == nil || !strings.Contains(err.Error(), "public-address") || !strings.Contains(err.Error(), says) {
			t.Errorf("%s: got %v, want %q", transport, err, says)
		}
	}
}
