package auth

import (
	"context"
	"crypto/tls"
	"net/http"

	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/peer"
)

// Credentials are what a caller has presented.
type Credentials struct {
	name, password string
	certified      bool   // TLS has verified a client certificate
	commonName     string // of that certificate
}

// FromRPC reads gNMI's username and password, or else HTTP Basic.
func FromRPC(ctx context.Context) Credentials {
	first := func(key string) string { return append(metadata.ValueFromIncomingContext(ctx, key), "")[0] }
	c := Credentials{name: first("username"), password: first("password")}
	basic := http.Request{Header: http.Header{"Authorization": {first("authorization")}}}
	if name, password, ok := basic.BasicAuth(); ok && c.password == "" {
		c.name, c.password = name, password
	}
	if p, ok := peer.FromContext(ctx); ok {
		if info, ok := p.AuthInfo.(credentials.TLSInfo); ok {
			c.addCertificate(&info.State)
		}
	}
	return c
}

// FromHTTP reads HTTP Basic.
func FromHTTP(r *http.Request) (c Credentials) {
	c.name, c.password, _ = r.BasicAuth()
	c.addCertificate(r.TLS)
	return c
}

func (c *Credentials) addCertificate(state *tls.ConnectionState) {
	if state != nil && len(state.VerifiedChains) > 0 {
		c.certified, c.commonName = true, state.VerifiedChains[0][0].Subject.CommonName
	}
}
