package server

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"vtpe/gen"
	"vtpe/internal/lab/labtest"
)

func load(t *testing.T, text string) string {
	t.Helper()
	canonical, err := Load([]byte(text), nil)
	if err != nil {
		t.Fatal(err)
	}
	return string(canonical)
}

// edited takes old and new text in turn.
func edited(t *testing.T, text string, pairs ...string) string {
	t.Helper()
	for i := 0; i < len(pairs); i += 2 {
		if !strings.Contains(text, pairs[i]) {
			t.Fatalf("no %q to edit", pairs[i])
		}
		text = strings.Replace(text, pairs[i], pairs[i+1], 1)
	}
	return text
}

func encoded(t *testing.T, e encoding.Encoding, text string) string {
	out, err := e.NewEncoder().String(text)
	if err != nil {
		t.Fatal(err)
	}
	return out
}

func TestTheCanonicalForm(t *testing.T) {
	got := load(t, "network-instances: {network-instance: ["+
		"{name: a, config: {type: l3vrf}, vt: {pm: {config: {delay-threshold-ns: 5}}}}]}")
	want := `{"vtpe-network-instance:network-instances":{"network-instance":[{"name":"a",` +
		`"config":{"name":"a","type":"vtpe-network-instance:L3VRF"},` +
		`"vtpe-vt:vt":{"pm":{"config":{"delay-threshold-ns":"5"}}}}]}}`
	if got := strings.Join(strings.Fields(got), ""); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
	if got := load(t, "{}"); got != "{}\n" {
		t.Errorf("an empty configuration is %q", got)
	}
}

func TestTheLabFilesLoad(t *testing.T) {
	for _, name := range []string{"pe1", "pe2", "reflector"} {
		canonical := load(t, string(readFile(t, labtest.Shared(t, "lab/"+name+".yaml"))))
		if !strings.Contains(canonical, "vtpe-bgp:VT_IPV4") || load(t, canonical) != canonical {
			t.Errorf("%s:\n%s", name, canonical)
		}
	}
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	yaml := string(readFile(t, "testdata/pe.yaml"))
	json := load(t, yaml)
	files := map[string]string{
		"JSON":             json,
		"document markers": "%YAML 1.1\n---\n" + yaml + "...\n---\n",
		"comments":         "# one\n" + edited(t, yaml, "name: eth2", "name: eth2 # two"),
		"quoted numbers":   edited(t, yaml, "peer-as: 64500", `peer-as: "64500"`, "index: 0", "index: '0'"),
		"a float":          edited(t, yaml, "interval-ms: 100", "interval-ms: 100.0"),
		"another case": edited(t, yaml,
			"L3VRF", "l3vrf", "VT_IPV4", "vt_ipv4", "DROP", "Drop", "enabled: true", "enabled: True"),
		"yes": edited(t, yaml, "enabled: true", "enabled: yes"),
		"unquoted RDs": edited(t, yaml,
			`"64500:1"`, "64500:1", `["64500:1", "64500:9"]`, "[64500:1, route-target:64500:9]"),
		"asdot":            edited(t, yaml, "as: 65546", "as: 1.10"),
		"IPv6 spelled out": edited(t, yaml, `"2001:db8::1"`, "2001:0DB8:0:0:0:0:0:1"),
		"module prefixes": edited(t, yaml,
			"network-instances:", "openconfig-network-instance:network-instances:", "L3VRF", "oc-ni-types:L3VRF"),
		"the key in config": edited(t, yaml, "- name: eth2", "- config: {name: eth2}"),
		"blank containers":  yaml + "system:\n",
		"anchors": edited(t, yaml,
			"source-address: 192.0.2.1", "source-address: &me 192.0.2.1", "router-id: 192.0.2.1", "router-id: *me"),
		"merge keys": "x-vrf: &vrf {type: L3VRF, route-distinguisher: overridden}\n" +
			edited(t, yaml, "        type: L3VRF", "        <<: *vrf",
				"{type: L3VRF, route-distinguisher: \"", "{<<: [*vrf], route-distinguisher: \""),
		"JSON with comments": "// one\n" + edited(t, json,
			`"name": "eth2",`, `"name": "eth2", /* "two" */ // three`, `"core1"`, `"core1",`),
		"JSON with tabs":    strings.ReplaceAll(json, "  ", "\t"),
		"JSON with escapes": edited(t, json, "é", `\u00e9`, "10.0.0.0/8", `10.0.0.0\/8`),
		"flow YAML":         edited(t, json, `"name": "eth2"`, "name: eth2"),
		"gnmic get": `[{"source": "pe", "timestamp": 1, "updates": [{"Path": "", "values": {"": ` +
			edited(t, json, `"name": "blue",`, `"name": "blue", "state": {"vpn-label": 16},`) + `}}]}]`,
		"gnmic values-only": "[" + json + "]",
	}
	for format, text := range map[string]string{"YAML": yaml, "JSON": json} {
		files[format+" with a BOM"] = "\ufeff" + text
		files[format+" with CRLF"] = strings.ReplaceAll(text, "\n", "\r\n")
		files[format+" with CR"] = strings.ReplaceAll(text, "\n", "\r")
		for _, e := range []encoding.Encoding{
			unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
			unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), utf32.UTF32(utf32.LittleEndian, utf32.UseBOM),
		} {
			files[fmt.Sprint(format, " in ", e)] = encoded(t, e, text)
		}
	}
	for name, text := range files {
		t.Run(name, func(t *testing.T) {
			if diff := cmp.Diff(json, load(t, text)); diff != "" {
				t.Error(diff)
			}
		})
	}
}

func TestGetOutputForSeveralPathsLoads(t *testing.T) {
	got := load(t, `[{"updates": [
			{"Path": "interfaces/interface[name=a]/config",
				"values": {"interfaces/interface/config": {"enabled": false}}}]},
		{"updates": [
			{"Path": "system/code-points/config/vt-safi", "values": {"system/code-points/config/vt-safi": 245}},
			{"Path": "transport/config/core-interfaces",
				"values": {"transport/config/core-interfaces": {"element": [{"Value": {"StringVal": "b"}}]}}}]}]`)
	want := load(t, "{interfaces: {interface: {name: a, config: {enabled: no}}}, "+
		"system: {code-points: {config: {vt-safi: 245}}}, transport: {config: {core-interfaces: [b]}}}")
	if got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestAFileErrorHasLinePathAndCause(t *testing.T) {
	yaml := string(readFile(t, "testdata/pe.yaml"))
	edit := func(pairs ...string) string { return edited(t, yaml, pairs...) }
	user := func(config string) string {
		return "system: {aaa: {authentication: {users: {user: [\n" +
			"{username: admin, config: {role: SYSTEM_ROLE_ADMIN, " + config + "}}]}}}}"
	}
	bomb := "x-0: &a0 [a, a, a, a, a, a, a, a]\n"
	for i := range 12 {
		bomb += fmt.Sprintf("x-%d: &a%[1]d [%s]\n", i+1, strings.Repeat(fmt.Sprintf("*a%d, ", i), 8))
	}
	for _, c := range []struct{ text, want string }{
		{edit("description:", "descripzion:"),
			`line 38: ` + red + `/config: unknown name "descripzion"; did you mean "description"?`},
		{edit("- name: eth2", "- name: eth2\n      enabled: true"),
			`line 14: /interfaces/interface[name=eth2]: unknown name "enabled"; did you mean "config/enabled"?`},
		{edit("- name: eth2", "- nane: eth2"),
			`line 13: /interfaces/interface: an entry lacks its key "name": unknown name "nane"; did you mean "name"?`},
		{edit("description: Café", "type: L3VRF"), "line 38: " + red + "/config/type: given twice"},
		{edit("name: blue", "name: red"), "line 60: " + red + ": two entries have this key"},
		{edit("    - name: eth2", "                  - {ip: \"2001:DB8:0::1\"}"),
			"line 13: " + eth1IPv6 + "[ip=2001:db8::1]: two entries have this key"},
		{edit(`"64500:2"`, `"64500:1"`),
			"line 61: " + blue + "/config/route-distinguisher: 64500:1 is also used by " + red},
		{edit("{type: DEFAULT_INSTANCE}", "{}"),
			"line 17: /network-instances/network-instance[name=default]/config/type: missing"},
		{edit("interface: eth1,", "interface: eth3,"),
			"line 41: " + red + "/interfaces/interface[id=eth1]/config/interface: " +
				"refers to /interfaces/interface[name=eth3]"},
		{edit("description: Café", "description:"), "line 38: " + red + "/config/description: got nothing"},
		{edit("interval-ms: 100", "interval-ms: 0100"), "line 59: " + redPM + `/interval-ms: "0100": a leading zero`},
		{edit("interval-ms: 100", "interval-ms: 100.000"), "want a whole number"},
		{edit("as: 65546", "as: 65000.0"),
			"line 24: " + speaker + "/global/config/as: 65000.0 may be a whole number or asdot"},
		{edit("router-id: 192.0.2.1", "router-id: 192.0.2.1/32"), "without a length"},
		{edit("  config: {source", "\tconfig: {source"), "line 2 is indented with a tab"},
		{edit("  config: {source", "  config:\u00a0{source"), "line 2 has a no-break space"},
		{"```yaml\n" + yaml + "```\n", "line 1 is a Markdown fence"},
		{edit("[core0, core1]", "[core0, core1"), "did not find expected"},
		{encoded(t, charmap.Windows1252, yaml), "line 38: byte 0xE9 is not UTF-8"},
		{yaml + "---\nsystem: {}\n", "line 63: a second YAML document"},
		{"# nothing\n", "the file is empty"},
		{"text", "line 1: /: got a single value, want an object"},
		{"{\n\"system\": {}\n\"transport\": {}}", "line 3: bad JSON"},
		{"{\n\"system\": {},\n\"system\": {}}", "line 3: /system: given twice"},
		{"{\"system\": {\n", "cut short"},
		{bomb, "expands to more than 2000000 values"},
		{"x-a: &a [*a]", "nested more than 64 deep"},
		{strings.Repeat("[", 100) + strings.Repeat("]", 100), "nested more than 64 deep"},
		{strings.Repeat("#", 16<<20+1), "larger than 16 MiB"},

		{user("password-hashed: s3cret"), "line 2: " + admin + "/config/password-hashed: want a bcrypt hash"},
		{user("password:s3cret"), `"password" needs a space after its colon`},
		{user("password: a,s3cret"), "an unknown name"},
		{user("password: *s3cret"), "line 2: an alias without an anchor"},
		{user("password: !s3cret a"), "line 2: YAML tags"},
	} {
		_, err := Load([]byte(c.text), nil)
		if err == nil || !strings.Contains(err.Error(), c.want) || strings.Contains(err.Error(), "s3cret") {
			t.Errorf("got  %v\nwant %s", err, c.want)
		}
	}
}

func TestAnErrorOfMeaningGetsItsLine(t *testing.T) {
	cause := errors.New("no good")
	for path, line := range map[string]int{
		red + "/config/route-distinguisher":               37,
		blue + "/vt/config/enabled":                       60, // a default
		statics + "[prefix=10.0.0.0/8]":                   52,
		statics + "[prefix=10.0.0.0/8]/config/prefix":     52,
		statics + "[prefix=10.0.0.0/8]/next-hops/unknown": 53,
	} {
		_, err := Load(readFile(t, "testdata/pe.yaml"), func(*gen.Root) error { return &ConfigError{path, cause} })
		if want := fmt.Sprintf("line %d: %s: no good", line, path); !errors.Is(err, cause) || err.Error() != want {
			t.Errorf("got  %v\nwant %s", err, want)
		}
	}
}

// Whatever loads must load again from its canonical form, to the same.
func FuzzLoad(f *testing.F) {
	f.Add(readFile(f, "testdata/pe.yaml"))
	f.Add([]byte(`[{"updates": [{"Path": "interfaces/interface[name=a]", ` +
		`"values": {"": {"config": {"description": "\u2028\t"}}}}]}]`))
	f.Fuzz(func(t *testing.T, data []byte) {
		canonical, err := Load(data, func(*gen.Root) error { return nil })
		if err == nil && load(t, string(canonical)) != string(canonical) {
			t.Errorf("not canonical: %s", canonical)
		}
	})
}
