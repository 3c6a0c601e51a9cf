package server

import (
	"bufio"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"

	"vtpe/server/internal/view"
)

const overview = "/page/overview.json"

// visitor is an HTTP client of a target.
type visitor struct {
	*target
	tls            *tls.Config // nil for plain HTTP
	method, host   string
	name, password string
}

func (v visitor) as(name, password string) visitor {
	v.name, v.password = name, password
	return v
}

// gets fails unless the status, the headers and the body have the parts between them.
func (v visitor) gets(path string, status int, parts ...string) {
	v.Helper()
	scheme := "http"
	if v.tls != nil {
		scheme = "https"
	}
	url := fmt.Sprintf("%s://127.0.0.1:%d%s", scheme, v.server.HTTPAddr().(*net.TCPAddr).Port, path)
	req, err := http.NewRequestWithContext(v.Context(), v.method, url, nil)
	v.check(err)
	req.Host, req.Close = v.host, true
	if v.name != "" {
		req.SetBasicAuth(v.name, v.password)
	}
	resp, err := (&http.Transport{TLSClientConfig: v.tls}).RoundTrip(req)
	v.check(err)
	defer resp.Body.Close()
	var text strings.Builder
	v.check(resp.Header.Write(&text))
	_, err = io.Copy(&text, resp.Body)
	v.check(err)
	if resp.StatusCode != status || !containsAll(text.String(), parts) {
		v.Errorf("%s %s: got %s, want %d with %q:\n%.600s", req.Method, path, resp.Status, status, parts, &text)
	}
}

func TestWithoutAnAddressThereIsNoHTTPAndNoHistory(t *testing.T) {
	g := newTarget(t)
	g.start()
	if g.server.HTTPAddr() != nil || g.server.page != nil {
		t.Error("the page is on")
	}
}

func TestHTTPOnLoopbackWorksAtOnceAndOnlyReads(t *testing.T) {
	g := monitored(t)
	g.start()
	visitor{target: g}.gets("/", http.StatusOK, "text/html",
		"default-src 'none'", "frame-ancestors 'none'", "nosniff", "no-store")
	visitor{target: g}.gets(overview, http.StatusOK, `"pe":"192.0.2.2"`)
	g.logged("serving HTTP", "url=http://"+g.server.HTTPAddr().String()+"/")
	visitor{target: g, method: http.MethodHead}.gets("/", http.StatusOK)
	for _, method := range []string{
		http.MethodPost, http.MethodPut, http.MethodDelete, http.MethodOptions, http.MethodTrace,
	} {
		for _, path := range []string{"/", "/healthz"} {
			visitor{target: g, method: method}.gets(path, http.StatusMethodNotAllowed, "Allow: GET, HEAD")
		}
	}

	conn, err := net.Dial("tcp", g.server.HTTPAddr().String())
	g.check(err)
	defer conn.Close()
	fmt.Fprintf(conn, "GET / HTTP/1.1\r\nHost: localhost\r\nCookie: %s\r\n\r\n", strings.Repeat("x", 2*maxHeaderBytes))
	status, _ := bufio.NewReader(conn).ReadString('\n')
	g.equal(status, "HTTP/1.1 431 Request Header Fields Too Large\r\n")
}

func TestWithoutUsersHTTPAnswersToNoStrangersName(t *testing.T) {
	g := monitored(t)
	g.start()
	for _, host := range []string{"localhost", "LOCALHOST.:80", "127.0.0.1:1", "[::1]:8080"} {
		visitor{target: g, host: host}.gets(overview, http.StatusOK)
	}
	for _, host := range []string{"example.com", "localhost.example.com:80", "127.0.0.1.example.com", ".", ":80"} {
		visitor{target: g, host: host}.gets(overview, http.StatusMisdirectedRequest, "localhost")
		visitor{target: g, host: host}.gets("/healthz", http.StatusOK)
	}
	g.addUsers()
	visitor{target: g, host: "example.com"}.as("viewer", password).gets(overview, http.StatusOK)
}

func TestHTTPFollowsTheUsers(t *testing.T) {
	g := monitored(t)
	g.start()
	g.addUsers()
	v := visitor{target: g}
	for _, path := range []string{"/", overview, "/metrics", "/nothing"} {
		v.gets(path, http.StatusUnauthorized, `Basic realm="vtpe"`)
	}
	v.gets("/healthz", http.StatusOK)
	g.equal(strings.Contains(g.log.String(), "login refused"), false)

	v.as("viewer", password).gets(overview, http.StatusOK)
	v.as("viewer", "wrong").gets(overview, http.StatusUnauthorized, "wrong username or password")
	v.as("nobody", password).gets(overview, http.StatusUnauthorized, "wrong username or password")
	g.logged("login refused", "user=viewer", "url="+overview)

	g.set(update(viewer+"/config/password-hashed", fmt.Sprintf("%q", quickHash("new"))))
	v.as("viewer", password).gets(overview, http.StatusUnauthorized)
	v.as("viewer", "new").gets(overview, http.StatusOK)
	g.set(remove(viewer))
	v.as("viewer", "new").gets(overview, http.StatusUnauthorized)
}

func TestHTTPNeedsTheClientCertificateThatGNMINeeds(t *testing.T) {
	g := monitored(t)
	authority := g.issue("authority", nil)
	g.options.TLSClientCA = authority.certFile
	g.start()
	holding := func(c *certificate) visitor {
		v := visitor{target: g, tls: g.trust(g.path + "/gnmi.crt")}
		v.tls.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
			return &c.Certificate, nil
		}
		return v
	}
	without := holding(&certificate{})
	without.gets(overview, http.StatusForbidden, "client certificate")
	without.gets("/healthz", http.StatusOK)
	holding(g.issue("stranger", authority)).gets(overview, http.StatusOK)

	forger := holding(g.issue("admin", g.issue("other", nil)))
	forged := http.Client{Transport: &http.Transport{TLSClientConfig: forger.tls}}
	if resp, err := forged.Get(g.server.http.url()); err == nil {
		resp.Body.Close()
		t.Errorf("a certificate from another authority got %s", resp.Status)
	}

	g.dialAs(g.issue("admin", authority))
	g.addUsers()
	holding(g.issue("stranger", authority)).gets(overview, http.StatusUnauthorized, "not a user")
	holding(g.issue("viewer", authority)).gets(overview, http.StatusOK)
	without.as("admin", password).gets(overview, http.StatusForbidden)
}

func TestHTTPBeyondLoopbackNeedsAuthenticationAndSpeaksTLS(t *testing.T) {
	if !isolated(t) {
		return
	}
	g := newTarget(t)
	for _, g.options.HTTP = range []string{"[::]:0", "192.0.2.1:0", "0.0.0.0:0"} {
		g.failsToStart("HTTP listens beyond loopback")
	}
	g.options.ConfigFile = g.writeFile(t.TempDir()+"/users.json",
		`{"system": {"aaa": {"authentication": {"users": {"user": [`+
			`{"username": "admin", "config": `+userConfig("ADMIN")+`}]}}}}}`)
	for _, g.options.Plaintext = range []bool{true, false} {
		g.start()
		v := visitor{target: g, tls: g.trust(g.path + "/gnmi.crt")}
		v.gets("/", http.StatusUnauthorized)
		v.as("admin", password).gets("/", http.StatusOK)
		port := g.server.HTTPAddr().(*net.TCPAddr).Port
		if resp, err := http.Get(fmt.Sprintf("http://127.0.0.1:%d/", port)); err == nil {
			resp.Body.Close()
			g.equal(resp.StatusCode, http.StatusBadRequest) // and not a request for a password
		}
	}
	g.login("admin", password)
	if err := g.trySet(remove(admin)); err == nil || !strings.Contains(err.Error(), "HTTP listens beyond loopback") {
		t.Errorf("removing the last user: %v", err)
	}
}

func TestABadHTTPAddressChangesNothing(t *testing.T) {
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer taken.Close()
	g := newTarget(t)
	g.options.HTTP = taken.Addr().String()
	g.failsToStart("HTTP: ", "in use")
	g.options.HTTP = "8080"
	g.failsToStart(`HTTP address "8080"`, "want host:port")
}

func TestAViewJoinsConfigurationAndState(t *testing.T) {
	g := newTarget(t)
	g.start()
	g.addUsers()
	read := func(q *view.Query, keys ...string) (text string) {
		g.server.view(q, func(e view.Entry) { text += fmt.Sprint(e.Keys, e.Values) }, keys...)
		return text
	}
	vrfs := view.NewQuery(instances, "state/vpn-label", "state/type", "vt/pm/config/interval-ms")
	g.equal(read(vrfs), "[blue] [<nil> L3VRF 1000][default] [<nil> DEFAULT_INSTANCE <nil>][red] [16 L3VRF 100]")
	g.equal(read(vrfs, "red"), "[red] [16 L3VRF 100]")
	g.equal(read(view.NewQuery(tunnelPath, "state/oper-status")), "[red 192.0.2.2 64500:1] [UP]")
	g.equal(read(view.NewQuery(users, "config/password-hashed"), "admin"), "[admin] [(hidden)]")
}
