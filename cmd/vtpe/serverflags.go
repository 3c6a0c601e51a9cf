package main

import (
	"github.com/spf13/pflag"

	"vtpe/server"
)

// addServerFlags adds the flags for the HTTP listener, and those that secure it
// and the gNMI target.
func addServerFlags(f *pflag.FlagSet, o *server.Options) {
	f.StringVar(&o.HTTP, "http", "",
		"`address` on which to serve the status page, /metrics and health probes; "+
			"with TLS beyond loopback (default: none)")
	f.StringVar(&o.TLSCert, "tls-cert", "",
		"PEM `file` with the TLS certificate, reloaded when it changes (default: one made at first start)")
	f.StringVar(&o.TLSKey, "tls-key", "", "PEM `file` with the key of --tls-cert")
	f.StringVar(&o.TLSClientCA, "tls-client-ca", "",
		"require clients to have a certificate from an authority in this PEM `file`")
	f.BoolVar(&o.Plaintext, "gnmi-plaintext", false, "serve gNMI without TLS; on loopback or a Unix socket only")
}
