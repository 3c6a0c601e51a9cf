package auth

import (
	"context"
	"crypto/tls"
	"net/http"
	"net/netip"

	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/peer"
)

// Credentials are what a caller has presented.
type Credentials struct {
	from           netip.Addr // zero on a Unix socket
	name, password string
	certified      bool   // TLS has verified a client certificate
	commonName     string // of that certificate
}

// Anonymous reports whether the caller has presented nothing.
func (c Credentials) Anonymous() bool { return c == Credentials{from: c.from} }

// FromRPC reads gNMI's username and password, or else HTTP Basic.
func FromRPC(ctx context.Context) Credentials {
	first := func(key string) string { return append(metadata.ValueFromIncomingContext(ctx, key), "")[0] }
	c := Credentials{name: first("username"), password: first("password")}
	basic := http.Request{Header: http.Header{"Authorization": {first("authorization")}}}
	if name, password, ok := basic.BasicAuth(); ok && c.password == "" {
		c.name, c.password = name, password
	}
	if p, ok := peer.FromContext(ctx); ok {
		c.from = hostOf(p.Addr.String())
		if info, ok := p.AuthInfo.(credentials.TLSInfo); ok {
			c.addCertificate(&info.State)
		}
	}
	return c
}

// FromHTTP reads HTTP Basic.
func FromHTTP(r *http.Request) (c Credentials) {
	c.name, c.password, _ = r.BasicAuth()
	c.from = hostOf(r.RemoteAddr)
	c.addCertificate(r.TLS)
	return c
}

func hostOf(remote string) netip.Addr {
	both, _ := netip.ParseAddrPort(remote)
	return both.Addr()
}

func (c *Credentials) addCertificate(state *tls.ConnectionState) {
	if state != nil && len(state.VerifiedChains) > 0 {
		c.certified, c.commonName = true, state.VerifiedChains[0][0].Subject.CommonName
	}
}
