package server

import (
	"encoding/base64"
	"fmt"
	"strings"
	"testing"

	gpb "github.com/openconfig/gnmi/proto/gnmi"
	"golang.org/x/crypto/bcrypt"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
)

const (
	admin    = users + "[username=admin]"
	viewer   = users + "[username=viewer]"
	password = "s3cret phrase" // of both
)

func quickHash(password string) string {
	hash, _ := bcrypt.GenerateFromPassword([]byte(password), bcrypt.MinCost)
	return string(hash)
}

func userConfig(role string) string {
	return fmt.Sprintf(`{"role": "SYSTEM_ROLE_%s", "password-hashed": %q}`, role, quickHash(password))
}

// addUsers leaves the client logged in as admin.
func (g *target) addUsers() {
	g.Helper()
	g.set(update(admin+"/config", userConfig("ADMIN"), viewer+"/config", userConfig("READ_ONLY")))
	g.login("admin", password)
}

func (g *target) login(name, password string) { g.metadata("username", name, "password", password) }

func (g *target) metadata(pairs ...string) {
	g.ctx = metadata.AppendToOutgoingContext(g.Context(), pairs...)
}

func (g *target) ping() error {
	_, err := g.client.Capabilities(g.ctx, &gpb.CapabilityRequest{})
	return err
}

func TestEveryRPCIsAuthenticated(t *testing.T) {
	bubble(t, func(g *target) {
		g.addUsers()
		g.check(g.ping()) // a success that is remembered must not let others in
		for _, pairs := range [][]string{
			{}, {"username", "admin"}, {"username", "admin", "password", "wrong"},
			{"authorization", "Bearer " + password},
		} {
			g.metadata(pairs...)
			_, errGet := g.tryGet("/", "")
			for _, err := range []error{
				g.ping(), errGet, g.trySet(remove(blue)), g.subscribe(subscribeTo("/", "", "")).end(),
			} {
				g.refused(err, codes.Unauthenticated, "password")
			}
		}
		g.logged("login refused", "user=admin", "Set", "wrong username or password")
		g.login("nobody", password)
		g.refused(g.ping(), codes.Unauthenticated, "wrong username or password")
		g.metadata("authorization", "Basic "+base64.StdEncoding.EncodeToString([]byte("admin:"+password)))
		g.set(remove(blue))
	})
}

func TestRolesAndTheLogOfSets(t *testing.T) {
	bubble(t, func(g *target) {
		g.addUsers()
		g.set(update(instances+"[name=a\nb]/config/type", `"L3VRF"`))
		g.logged("msg=set ", "user=admin", `update `+instances+`[name=a\nb]/config/type`)

		g.login("viewer", password)
		g.has(leaves{blue + "/name": "blue"})
		g.subscribe(subscribeTo("/", "", "")).synced()
		g.refused(g.trySet(remove(blue)), codes.PermissionDenied)
		g.refused(g.trySet(commit(update(), `id: "a" commit {}`)), codes.PermissionDenied)
		g.logged("set refused", "user=viewer", "delete "+blue, "PermissionDenied")
	})
}

func TestARemovedUserLosesOpenStreams(t *testing.T) {
	bubble(t, func(g *target) {
		g.addUsers()
		kept := g.subscribe(subscribeTo(redStatus, "", ""))
		g.login("viewer", password)
		lost := g.subscribe(subscribeTo(redStatus, "", ""))
		lost.synced()
		g.login("admin", password)
		g.set(update(viewer+"/config/password-hashed", `"`+quickHash("another")+`"`))
		g.refused(lost.end(), codes.Unauthenticated)
		g.check(kept.end())
	})
}

func TestNoSetLocksEveryWriterOut(t *testing.T) {
	bubble(t, func(g *target) {
		g.refused(g.trySet(update(viewer+"/config", userConfig("READ_ONLY"))),
			codes.InvalidArgument, "nobody could write")
		g.addUsers()
		for _, req := range []*gpb.SetRequest{
			remove(admin),
			remove(admin + "/config/password-hashed"),
			update(admin+"/config/role", `"SYSTEM_ROLE_READ_ONLY"`),
		} {
			g.refused(g.trySet(req), codes.InvalidArgument, "nobody could write")
		}
		g.set(remove(users)) // on loopback, no users means no login
		g.metadata()
		g.check(g.ping())
	})
}

func TestSecretsAreNeverShown(t *testing.T) {
	bubble(t, func(g *target) {
		g.login("admin", password)
		f := g.subscribe(subscribeTo("/", onChange, ""))
		g.set(update(admin+"/config", `{"role": "SYSTEM_ROLE_ADMIN", "password": "`+password+`"}`))
		g.has(leaves{
			admin + "/config/password":        gone,
			admin + "/config/password-hashed": "(hidden)",
			admin + "/state/password-hashed":  "(hidden)",
		})

		responses, err := f.after(moment)
		g.check(err)
		shown := fmt.Sprint(responses, g.get("/", ""), g.get("/", "encoding: JSON_IETF"), g.get("/", "encoding: PROTO"))
		for _, req := range []*gpb.SetRequest{
			update(admin+"/config/password", `"`+strings.Repeat(password, 9)+`"`),
			update(admin+"/config/password", `"é`+password+`"`),
			update(admin+"/config/password", `["`+password+`"]`),
			update(admin+"/config/password-hashed", `"`+password+`"`),
			update(admin+"/config", `"{\"password\": \"`+password+`"`),
			update(admin+"/config", `{"password": "a", "`+password+`": 1}`),
			union(admin+"/config/password", `"`+password+`"`, admin+"/config/password", `"b"`),
		} {
			err := g.trySet(req)
			g.refused(err, codes.InvalidArgument, admin)
			shown += fmt.Sprint(err)
		}
		g.login(password, password) // typed into the wrong field
		shown += fmt.Sprint(g.ping(), g.log)

		stored := string(readFile(g, g.path+"/running.json"))
		g.equal([]bool{
			strings.Contains(shown, "s3cret"), strings.Contains(shown, "$2a$"),
			strings.Contains(stored, "s3cret"), strings.Contains(stored, "$2a$"),
		},
			[]bool{false, false, false, true})
	})
}

func TestARoundTripKeepsSecrets(t *testing.T) {
	bubble(t, func(g *target) {
		g.addUsers()
		before := g.config()
		for _, encoding := range []string{"JSON", "JSON_IETF"} {
			g.set(replace("/", g.get("/", "type: CONFIG encoding: "+encoding)["/"]))
			g.equal(g.config(), before)
		}
		const hidden = `{"role": "SYSTEM_ROLE_ADMIN", "password-hashed": "(hidden)"}`
		g.refused(g.trySet(update(users+"[username=new]/config", hidden)),
			codes.InvalidArgument, "there is none")

		g.options.ConfigFile = g.writeFile(g.TempDir()+"/saved.json", g.get("/", "type: CONFIG")["/"])
		g.start()
		g.equal(g.config(), before)

		g.set(replace(viewer+"/config", `{"role": "SYSTEM_ROLE_READ_ONLY"}`))
		g.login("viewer", password)
		g.refused(g.ping(), codes.Unauthenticated)
	})
}
