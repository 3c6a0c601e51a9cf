package main

import (
	"github.com/spf13/pflag"

	"vtpe/server"
)

// addServerFlags adds the flags that secure the gNMI target.
func addServerFlags(f *pflag.FlagSet, o *server.Options) {
	f.StringVar(&o.TLSCert, "tls-cert", "", "PEM `file` with the gNMI certificate, reloaded when it changes (default: one made at first start)")
	f.StringVar(&o.TLSKey, "tls-key", "", "PEM `file` with the key of --tls-cert")
	f.StringVar(&o.TLSClientCA, "tls-client-ca", "", "require gNMI clients to have a certificate from an authority in this PEM `file`")
	f.BoolVar(&o.Plaintext, "gnmi-plaintext", false, "serve gNMI without TLS; on loopback or a Unix socket only")
}
