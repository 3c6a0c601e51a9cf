package auth

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"io/fs"
	"net"
	"os"
	"slices"
	"time"

	"vtpe/internal/statedir"
)

const (
	certFile = "gnmi.crt"
	keyFile  = "gnmi.key"
)

// SelfSigned returns the paths of the daemon's own certificate and key, which
// it makes if there are none. They are good for loopback, the host's name and
// the addresses in listen, which may be nil.
func SelfSigned(dir *statedir.Dir, listen ...net.IP) (cert, key string, err error) {
	_, err = dir.ReadFile(certFile)
	if errors.Is(err, fs.ErrNotExist) {
		err = makeCertificate(dir, listen)
	}
	return dir.Path(certFile), dir.Path(keyFile), err
}

func makeCertificate(dir *statedir.Dir, listen []net.IP) error {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return err
	}
	template := &x509.Certificate{
		Subject:     pkix.Name{CommonName: "vtpe"},
		DNSNames:    []string{"localhost"},
		IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1), net.IPv6loopback},
		NotBefore:   time.Now().AddDate(0, 0, -1), // for clients whose clocks lag
		NotAfter:    time.Now().AddDate(10, 0, 0),
		KeyUsage:    x509.KeyUsageDigitalSignature,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
		// gnmic takes nothing else for --tls-ca. Without KeyUsageCertSign it
		// still vouches for itself alone.
		IsCA: true, BasicConstraintsValid: true,
	}
	if host, err := os.Hostname(); err == nil && isASCII(host) {
		template.DNSNames = append(template.DNSNames, host)
	}
	for _, ip := range listen {
		if ip.IsGlobalUnicast() && !slices.ContainsFunc(template.IPAddresses, ip.Equal) {
			template.IPAddresses = append(template.IPAddresses, ip)
		}
	}
	certDER, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		return err
	}
	keyDER, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return err
	}
	// The key goes first: a certificate on disk means that both are.
	if err := dir.WriteFile(keyFile, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyDER})); err != nil {
		return err
	}
	return dir.WriteFile(certFile, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certDER}))
}
