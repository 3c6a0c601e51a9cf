package server

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"os"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
)

// certificate is a key pair, in memory and in files.
type certificate struct {
	tls.Certificate
	certFile, keyFile string
}

// issue makes a certificate; with no issuer, an authority.
func (g *target) issue(name string, issuer *certificate) *certificate {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	g.check(err)
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: name}, DNSNames: []string{"localhost"}, NotAfter: time.Now().Add(time.Hour),
		IsCA: issuer == nil, BasicConstraintsValid: true,
	}
	parent, signer := template, any(key)
	if issuer != nil {
		parent, signer = issuer.Leaf, issuer.PrivateKey
	}
	der, err := x509.CreateCertificate(rand.Reader, template, parent, key.Public(), signer)
	g.check(err)
	keyDER, err := x509.MarshalPKCS8PrivateKey(key)
	g.check(err)
	dir := g.TempDir()
	c := &certificate{
		certFile: g.writeFile(dir+"/crt", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}))),
		keyFile:  g.writeFile(dir+"/key", string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyDER}))),
	}
	c.Certificate, err = tls.LoadX509KeyPair(c.certFile, c.keyFile)
	g.check(err)
	return c
}

func (g *target) dialAs(c *certificate) {
	config := g.trust(g.path + "/gnmi.crt")
	config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
		return &c.Certificate, nil
	}
	g.dial(config)
}

func TestTheFirstCertificateIsKeptAndThereIsNoFallback(t *testing.T) {
	g := newTarget(t)
	g.start()
	first := g.trust(g.path + "/gnmi.crt")
	g.start()
	first.ServerName = "127.0.0.1"
	g.dial(first)
	g.check(g.ping())
	if info, err := os.Stat(g.path + "/gnmi.key"); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("the key: %v, %v", info, err)
	}

	pair, err := tls.LoadX509KeyPair(g.path+"/gnmi.crt", g.path+"/gnmi.key")
	g.check(err)
	g.equal(pair.Leaf.IsCA, true) // or gnmic refuses it for --tls-ca
	other := g.issue("other", &certificate{Certificate: pair})
	if _, err := other.Leaf.Verify(x509.VerifyOptions{Roots: first.RootCAs}); err == nil {
		t.Error("to trust the certificate is to trust what its key signs")
	}

	g.dialWith(insecure.NewCredentials())
	g.refused(g.ping(), codes.Unavailable)
	first.MinVersion, first.MaxVersion = tls.VersionTLS10, tls.VersionTLS11
	g.dial(first)
	g.refused(g.ping(), codes.Unavailable)
}

func TestTheOperatorsCertificateIsReloaded(t *testing.T) {
	g := newTarget(t)
	a, b := g.issue("a", nil), g.issue("b", nil)
	trustA, trustB := g.trust(a.certFile), g.trust(b.certFile)
	g.options.TLSCert, g.options.TLSKey = a.certFile, a.keyFile
	g.start()

	g.check(os.Rename(b.certFile, a.certFile)) // and not yet the key
	for range 2 {
		g.dial(trustA)
		g.check(g.ping())
	}
	g.equal(strings.Count(g.log.String(), "keeping the old TLS certificates"), 1)

	g.check(os.Rename(b.keyFile, a.keyFile))
	g.check(g.ping()) // an open connection stays
	g.dial(trustB)
	g.check(g.ping())
	g.logged("reloaded")
}

func TestMutualTLS(t *testing.T) {
	g := newTarget(t)
	authority, other := g.issue("authority", nil), g.issue("other", nil)
	g.options.TLSClientCA = authority.certFile
	g.start()
	g.refused(g.ping(), codes.Unavailable)
	g.dialAs(g.issue("admin", other))
	g.refused(g.ping(), codes.Unavailable)

	g.dialAs(g.issue("stranger", authority)) // while there are no users, the certificate is enough
	g.set(update(admin+"/config/role", `"SYSTEM_ROLE_ADMIN"`, viewer+"/config", userConfig("READ_ONLY")))
	g.logged("msg=set ", "user=stranger")
	g.refused(g.ping(), codes.Unauthenticated, `"stranger" is not a user`)

	g.dialAs(g.issue("viewer", authority))
	g.refused(g.trySet(remove(blue)), codes.PermissionDenied)
	g.metadata("username", "admin")
	g.refused(g.trySet(remove(blue)), codes.Unauthenticated)

	g.dialAs(g.issue("admin", authority))
	g.set(remove(blue))
	g.login("admin", "wrong") // what is supplied is checked
	g.refused(g.ping(), codes.Unauthenticated)

	g.check(os.Rename(other.certFile, authority.certFile))
	g.dialAs(g.issue("admin", authority))
	g.refused(g.ping(), codes.Unavailable)
}

func TestPlaintextOnAUnixSocket(t *testing.T) {
	g := newTarget(t)
	socket := t.TempDir() + "/s"
	abandoned, err := net.ListenUnix("unix", &net.UnixAddr{Name: socket})
	g.check(err)
	abandoned.SetUnlinkOnClose(false)
	abandoned.Close()
	g.options.Listen, g.options.Plaintext = "unix://"+socket, true
	g.check(g.tryStart())
	g.dialWith(insecure.NewCredentials())
	g.check(g.ping())
}

func TestBadTLSOptionsAreRefused(t *testing.T) {
	for want, change := range map[string]func(*Options){
		"give both or neither":  func(o *Options) { o.TLSCert = "testdata/pe.yaml" },
		"testdata/pe.yaml with": func(o *Options) { o.TLSCert, o.TLSKey = "testdata/pe.yaml", "testdata/pe.yaml" },
		"no PEM certificate":    func(o *Options) { o.TLSClientCA = "testdata/pe.yaml" },
		"takes no certificates": func(o *Options) { o.Plaintext, o.TLSClientCA = true, "testdata/pe.yaml" },
		"want host:port":        func(o *Options) { o.Listen = "57400" },
	} {
		g := newTarget(t)
		change(&g.options)
		g.failsToStart(want)
	}
}

func TestBeyondLoopbackNeedsAuthentication(t *testing.T) {
	if !isolated(t) {
		return
	}
	g := newTarget(t)
	for _, g.options.Listen = range []string{"0.0.0.0:0", "[::]:0", "192.0.2.1:0", ":0"} {
		g.failsToStart("beyond loopback")
	}
	g.options.ConfigFile = g.writeFile(t.TempDir()+"/users.json",
		`{"system": {"aaa": {"authentication": {"users": {"user": [`+
			`{"username": "admin", "config": `+userConfig("ADMIN")+`}]}}}}}`)
	g.options.Plaintext = true
	g.failsToStart("loopback only")

	g.options.Plaintext = false
	g.start()
	g.refused(g.ping(), codes.Unauthenticated)
	g.login("admin", password)
	for _, at := range []string{"/", admin, admin + "/config/password-hashed"} {
		g.refused(g.trySet(remove(at)), codes.InvalidArgument, "beyond loopback")
	}

	authority := g.issue("authority", nil)
	g.options.TLSClientCA = authority.certFile
	g.start()
	g.dialAs(g.issue("admin", authority))
	g.set(remove(users))
}
