package tests

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"vtpe/internal/lab"
	"vtpe/internal/lab/labtest"
	"vtpe/tests/internal/rig"
)

// clientCertificate makes one that is its own authority, and returns its file and the flags that present it.
func clientCertificate(t *testing.T, name string) (file, flags string) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	rig.Must(t, err)
	template := &x509.Certificate{Subject: pkix.Name{CommonName: name}, NotAfter: time.Now().Add(time.Hour)}
	certDER, errCert := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	keyDER, errKey := x509.MarshalPKCS8PrivateKey(key)
	rig.Must(t, errCert, errKey)
	file = rig.WriteFile(t, "crt", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certDER})))
	keyPEM := pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyDER})
	return file, " --tls-cert " + file + " --tls-key " + rig.WriteFile(t, "key", string(keyPEM))
}

func TestShowTrustsAndLogsIn(t *testing.T) {
	const password, listed = "for-this-test", "red 192.0.2.1:1 .*"
	n := newNetwork(t)
	pe, desk := n.addNode(1, lab.Veth), n.addNode(2, lab.Veth).shell()
	pe.addBareVRF("red", nil, nil).Static[netip.MustParsePrefix("10.1.0.0/16")] = "198.18.1.2"
	pe.vrfs[0].Interfaces = []lab.Interface{{Name: "red", Subnet: 1}}
	sh, config := pe.shell(), n.file("config.json", pe.config())
	// serve runs one more daemon on the PE, and returns its certificate's file. The ports
	// are below those that the kernel gives to clients, one of which could hold them.
	serve := func(launcher []string, flags ...string) string {
		dir, err := os.MkdirTemp("", "vtpe-state-")
		n.must(err, os.Chmod(dir, 0o777))
		t.Cleanup(func() { os.RemoveAll(dir) })
		command := append(append(launcher, vtpe, "run", "--no-fib", "--state-dir", dir), flags...)
		rig.Spawn(t, pe.Host, exec.Command(command[0], command[1:]...))
		return filepath.Join(dir, "gnmi.crt")
	}
	started := func(address string) {
		n.Helper()
		n.eventually(func() error {
			conn, err := pe.Dial(n.ctx(), netip.MustParseAddrPort(address))
			if err == nil {
				conn.Close()
			}
			return err
		})
	}

	sh.Refuses("show vrfs", "no daemon listens on 127.0.0.1:57400", "vtpe run")
	sh.Refuses("show vrfs --watch", "no daemon listens")
	for command, phrase := range map[string]string{
		"show tunnel":                      "did you mean tunnels?",
		"show routes red":                  "--vrf NAME",
		"show routes --prefix 10.1.2.3/16": "as in 10.1.0.0/16",
		"show tunnels --pe pe1":            "want an IPv4 or IPv6 address",
		"show tunnels --sort worst":        "one of name, loss",
		"show labels --label 1048576":      "from 0 to 1048575",
		"show routes --received --vrf red": "belong to no VRF",
		"explain red":                      "want a VRF and an address",
		"explain red 10.0.0.0/8":           "want an IPv4 or IPv6 address",
		"show vrfs -a https://localhost/":  "want host, host:port or unix:///path",
		"show vrfs --tls-ca " + config:     "no PEM certificate",
		"show vrfs --watch --interval 1ms": "at least 100ms",
		"show vrfs -u ops -p pässword":     "printable ASCII",
		"show vrfs --tls-cert " + config:   "go together",
	} {
		sh.Refuses(command, phrase)
	}

	pe.start("--no-fib", "--config", config)
	own := filepath.Join(pe.StateDir(), "gnmi.crt")
	sh.Lists("show vrfs", listed)
	labtest.NeedTool(t, "setpriv")
	const asAnother = "--reuid=54321 --regid=54321 --clear-groups "
	another := rig.Shell{T: t, Host: pe.Host, Binary: "setpriv"}
	another.Lists(asAnother+vtpe+" show vrfs", listed) // who cannot read the certificate
	sh.Lists("show vrfs -a localhost --tls-ca "+own, listed)
	sh.Refuses("show vrfs --plaintext", "leave out --plaintext")
	sh.Refuses("show drops", "--no-fib")
	explains(sh, "red 10.1.0.1", "NO_FORWARDING_PLANE", "Route 10.1.0.0/16, static")
	n.must(pe.daemon.Pause())
	sh.Refuses("show vrfs --timeout 200ms", "has not answered for 200ms")
	n.must(pe.daemon.Resume())

	pe.set(lab.Update("/system/aaa/authentication/users/user[username=ops]/config",
		lab.Object{"role": "SYSTEM_ROLE_ADMIN", "password": password}))
	sh.Refuses("show vrfs", "wants a login", "--username")
	sh.Refuses("show vrfs -u ops -p mistaken", `refused the login of "ops": wrong username or password`)
	known := sh
	known.Env = []string{"VTPE_USERNAME=ops", "VTPE_PASSWORD=" + password}
	known.Lists("show vrfs", listed)
	said := known.Prints("show vrfs --help", ".*VTPE_PASSWORD.*") + pe.Log()
	if strings.Contains(said, password) || strings.Contains(said, "mistaken") {
		t.Errorf("a password is in:\n%s", said)
	}
	pe.stop()

	// From another host, the certificate is all that there is to go by.
	ops, asOps := clientCertificate(t, "ops")
	_, asStranger := clientCertificate(t, "ops")
	remote := serve(nil, "--config", config, "--gnmi", ":9401", "--tls-client-ca", ops)
	started("127.0.0.1:9401")
	const show = "show vrfs -a 192.0.2.1:9401"
	desk.Refuses(show+asOps+" --tls-server-name localhost", "certificate of 192.0.2.1:9401 is not trusted", "--tls-ca")
	desk.Refuses(show+asOps+" --tls-ca "+remote, "--tls-server-name")
	desk.Refuses(show+" --skip-verify", "give --tls-cert")
	desk.Refuses(show+asStranger+" --skip-verify", "does not accept the certificate")
	desk.Refuses(show+" --plaintext", "loopback and Unix sockets only")
	desk.Lists(show+asOps+" --tls-server-name localhost --tls-ca "+remote, listed)
	desk.Lists(show+asOps+" --skip-verify", listed)
	sh.Lists("show vrfs -a 127.0.0.1:9401"+asOps, listed)
	sh.Refuses("show vrfs -a 127.0.0.1:9401 --tls-ca "+own+asOps, "is not trusted")

	// Another user's daemon is trusted by that user alone.
	strangers := serve(strings.Fields("setpriv "+asAnother), "--gnmi", "127.0.0.1:9402")
	started("127.0.0.1:9402")
	known.Refuses("show vrfs -a 127.0.0.1:9402", "is not trusted", "runs as user 54321")
	sh.Prints("show vrfs -a 127.0.0.1:9402 --tls-ca "+strangers, "No VRFs.")
	another.Prints(asAnother+vtpe+" show vrfs -a 127.0.0.1:9402", "No VRFs.")

	socket := "unix://" + filepath.Join(n.lab.Dir, "socket")
	serve(nil, "--gnmi", socket)
	sh.Prints("show vrfs -a "+socket, "No VRFs.")
	serve(nil, "--gnmi", "127.0.0.1:9403", "--gnmi-plaintext")
	sh.Prints("show vrfs -a 127.0.0.1:9403 --plaintext", "No VRFs.")
	sh.Refuses("show vrfs -a 127.0.0.1:9403", "needs --plaintext")
}
