package web_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
)

const (
	worstRow  = "#worst tbody tr"
	noOverrun = `document.documentElement.scrollWidth <= document.documentElement.clientWidth`
)

func everyState() []tunnel {
	return []tunnel{
		{vrf: "blue", pe: "192.0.2.2", rd: "64500:2", delay: 400 * time.Microsecond},
		{vrf: "blue", pe: "192.0.2.3", rd: "64500:2", delay: 2 * time.Millisecond, ppm: 30},
		{vrf: "blue", pe: "192.0.2.10", rd: "64500:2", delay: 150 * time.Millisecond},
		{vrf: "green", pe: "192.0.2.2", rd: "64500:3", status: "ONE_WAY"},
		{vrf: "green", pe: "192.0.2.3", rd: "64500:3", silent: true},
		{vrf: "red", pe: "192.0.2.2", rd: "64500:1", delay: 20 * time.Millisecond},
		{vrf: "red", pe: "192.0.2.3", rd: "64500:1", status: "DOWN"},
		{vrf: "red", pe: "192.0.2.10", rd: "64500:1", delay: 5 * time.Millisecond, ppm: 25_000},
	}
}

func TestThePageShowsTheWorstFirstAndThePeers(t *testing.T) {
	t.Parallel()
	b := open((&daemon{TB: t, tunnels: everyState()}).start())
	b.reads("h1", "192.0.2.1 · AS 64500")
	b.reads("#summary", "Tunnels 8 in 3 VRFs In trouble 6 "+
		"1 not responding, 1 down, 1 over threshold, 2 lossy, 1 one-way "+
		"Highest loss 2.5% red → 192.0.2.10 Highest delay 150 ms blue → 192.0.2.10 BGP sessions 1 of 2")
	b.reads("#worst tbody", "green 192.0.2.3 64500:3 not responding – – red 192.0.2.3 64500:1 down – – "+
		"blue 192.0.2.10 64500:2 over threshold 0% 150 ms red 192.0.2.10 64500:1 lossy 2.5% 5 ms "+
		"blue 192.0.2.3 64500:2 lossy 0.003% 2 ms "+
		"green 192.0.2.2 64500:3 one-way – – red 192.0.2.2 64500:1 up 0% 20 ms blue 192.0.2.2 64500:2 up 0% 400 µs")
	b.reads("#detail", "green → 192.0.2.3 RD 64500:3 not responding")
	b.reads("#neighbors tbody", "198.51.100.2 default 64501 active – 0 0 0 "+
		"192.0.2.100 default 64500 established Reflector 1 h 30 min 3 1,200 14")
	b.reads("#links tbody", "border0 198.51.100.2 the link – session down border0 198.51.100.2 blue 100 up")
	b.reads("#loss-map", "none <0.01% <0.1% <1% <10% more down, cut off or not responding")
	for color, want := range map[string]bool{
		"loss-0": true, "loss-1": true, "loss-2": false, "loss-4": true, "loss-5": false,
	} {
		b.painted(color, want)
	}

	light := b.eval(`getComputedStyle(document.body).backgroundColor`)
	b.theme("dark")
	b.equals(fmt.Sprintf(`getComputedStyle(document.body).backgroundColor == %q`, light), "false")
	b.painted("loss-4", true)
	b.picture("-dark")

	b.theme("light")
	b.do(chromedp.EmulateViewport(360, 740))
	b.equals(noOverrun+` && $("#loss-map canvas").clientWidth < 360`, "true")
	b.reads(worstRow, "green 192.0.2.3 not responding")
}

func TestThePageFollowsChangesAndPlotsGaps(t *testing.T) {
	t.Parallel()
	d := (&daemon{TB: t, tunnels: everyState()[:1]}).start()
	b := open(d)
	b.reads(worstRow, "up 0% 400 µs")
	b.painted("loss-5", false)

	d.change(func() { d.tunnels[0].silent = true })
	b.reads(worstRow, "not responding – 400 µs")
	d.change(func() { d.tunnels[0].silent, d.tunnels[0].ppm = false, 200_000 })
	b.reads("#loss-plot", "forward 20% backward 0%")
	b.painted("loss-5", true)

	// A page that is opened now has that past: two lines at one height, and nothing between.
	b.do(chromedp.Reload())
	const path = `($("#delay-plot .plot .delay:not(.area)")?.getAttribute("d") ?? "")`
	b.equals(path+`.split("M").length > 2 && new Set(`+path+`.match(/,[\d.]+/g)).size`, "1")

	d.change(func() { d.tunnels = nil })
	b.reads("#detail", "gone It was configured away")
}

func TestTheFilterTheMouseAndTheKeyboardSelect(t *testing.T) {
	t.Parallel()
	b := open((&daemon{TB: t, tunnels: everyState()}).start())
	b.reads("#detail", "green → 192.0.2.3")
	b.clickLastCell()
	b.reads("#detail", "red → 192.0.2.10 RD 64500:1 lossy")
	b.reads("#delay-plot", "round trip 5 ms threshold 120 ms")
	b.reads("#facts", "Queries answered 8 of 9 Labels local, remote 16, 4242")
	b.picture("-selected")

	b.do(chromedp.KeyEvent(kb.ArrowUp)) // green has no tunnel to that PE
	b.reads("#loss-map .readout", "green → 192.0.2.3, RD 64500:3: not responding")
	b.do(chromedp.KeyEvent(kb.ArrowLeft))
	b.reads("#detail", "green → 192.0.2.2")
	b.do(chromedp.KeyEvent(kb.Tab + kb.Tab + kb.ArrowDown + kb.Enter)) // past the delay map to the second row
	b.reads("#detail", "red → 192.0.2.3")

	b.press("/")
	b.do(chromedp.KeyEvent("BLUE .10"))
	b.equals(`$$("#worst tbody tr").length`, "1")
	b.reads(worstRow, "blue 192.0.2.10")
	b.reads("#neighbors", "No neighbor matches")
	b.equals("location.hash", "#filter=BLUE+.10&vrf=red&pe=192.0.2.3&rd=64500%3A1")
	b.do(chromedp.Reload())
	b.reads("#detail", "red → 192.0.2.3")
	b.do(chromedp.KeyEvent(kb.Escape))
	b.reads("#detail", "blue → 192.0.2.10")
	b.press("/")
	b.do(chromedp.KeyEvent("mauve"))
	b.reads("#no-tunnels", "No tunnel matches “mauve”.")
}

func TestAPausedPageStandsStill(t *testing.T) {
	t.Parallel()
	d := (&daemon{TB: t, tunnels: everyState()[:1]}).start()
	paused, witness := open(d), open(d)
	paused.reads("#summary", "400 µs")
	paused.do(chromedp.Click("#pause"))
	paused.reads("#clock", "Paused at")
	for _, delay := range []time.Duration{7, 8} {
		d.change(func() { d.tunnels[0].delay = delay * time.Millisecond })
		witness.reads("#summary", fmt.Sprintf("%d ms", delay))
	}
	paused.reads("#summary", "400 µs")
	paused.do(chromedp.Click("#pause"))
	paused.reads("#summary", "8 ms")
}

func TestNamesAreShownAsText(t *testing.T) {
	t.Parallel()
	names := map[string]string{ // and how they read
		`<img src=//example.com/x onerror=alert(1)>`: "", `</td><script>document.title=1</script>`: "",
		`"'&amp; a=b&c#d%20+${1}\`: "", "__proto__": "", strings.Repeat("W", 128): "", "Café 赤 🙂": "",
		"evil\u202egnp.exe": `evil\u202egnp.exe`,
	}
	d := &daemon{TB: t, description: "<b>bold</b>\n<a href=//example.com>"}
	for name := range names {
		d.tunnels = append(d.tunnels, tunnel{
			vrf: name, pe: "2001:db8:ffff:ffff::1", rd: "4200000000:65535", delay: time.Millisecond,
		})
	}
	b := open(d.start())
	b.reads("#neighbors", `<b>bold</b>\u000a<a href=//example.com>`)
	for name, shown := range names {
		if shown == "" {
			shown = name
		}
		const click = `$$("#worst td.name [title]").filter((e) => e.textContent == %q).map((e) => e.click()).length`
		b.equals(fmt.Sprintf(click, shown), "1")
		b.reads("#detail-name", shown+" → 2001:db8:ffff:ffff::1")
		// The name came back from the daemon.
		b.equals(`$("#facts").checkVisibility({visibilityProperty: true}) && `+noOverrun, "true")
	}
	b.equals(`$$("main :is(img, script, a), #neighbors b").length`, "0")
	// Were the page to try, the browser would not let it.
	b.tolerate("TrustedHTML")
	b.equals(`await (async () => { $("h1").innerHTML = "<i>"; })().catch((e) => e.name)`, "TypeError")
	b.await("0", "a complaint on the console", func(string) bool { return b.excused.Load() > 0 })
}

func TestOneBadTunnelStandsOutAmongMany(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		vrfs, pes   int
		count, pace string
	}{
		"ten thousand":          {100, 100, "10,000", "Every 5 s"},
		"more VRFs than fit":    {150, 4, "600", "Every 1 s"},
		"more PEs than columns": {4, 200, "800", "Every 1 s"},
	} {
		t.Run(name, func(t *testing.T) {
			tunnels := mesh(c.vrfs, c.pes)
			bad := tunnels[len(tunnels)-1]
			b := open((&daemon{TB: t, tunnels: tunnels}).start())
			b.reads("#summary", "Tunnels "+c.count)
			b.reads("#clock", c.pace)
			b.reads(worstRow, bad.vrf+" "+bad.pe)
			b.reads("#loss-plot", "forward 2.5%")
			b.painted("loss-4", true) // the one bad cell is in sight
			b.equals(`$$("*").length < 1000 && `+noOverrun, "true")
			b.picture("-all")

			b.eval(`$$("#worst button").at(-1).click()`)
			b.reads("#worst .more", "9 to 16 of "+c.count)
			b.do(chromedp.SendKeys("#filter", "r-2 "))
			b.reads("#worst .more", "1 to 8 of ")
			b.reads(worstRow, "customer-2")
			b.painted("loss-4", false)
		})
	}
}

func TestThePageSaysWhenThereIsNothingOrNoDaemon(t *testing.T) {
	t.Parallel()
	d := (&daemon{TB: t}).start()
	b := open(d)
	b.reads("#no-tunnels", "No VRFs are configured")
	b.tolerate("net::ERR_")
	d.stop()
	b.reads("#trouble", "The daemon cannot be reached. Trying again. What is shown is from")
	b.picture("-unreachable")

	d.tunnels = everyState()
	d.start()
	b.reads("#summary", "Tunnels 8")
	b.equals(`$("#trouble").hidden`, "true")
}

func TestThePageNeedsALoginAndStopsWhenItIsRefused(t *testing.T) {
	t.Parallel()
	user := func(password string) []object {
		return []object{{"username": "ops", "config": object{"role": "SYSTEM_ROLE_READ_ONLY", "password": password}}}
	}
	d := (&daemon{TB: t, tunnels: everyState(), users: user("right")}).start()
	for _, path := range []string{
		"", "page/main.js", "page/overview.json", "page/recent.json?id=1", "page/tunnel.json",
	} {
		if got := get(t, d.url()+path, http.Header{}).StatusCode; got != http.StatusUnauthorized {
			t.Errorf("/%s without a login: %d", path, got)
		}
	}
	b := newTab(t)
	b.watch(d)
	b.tolerate("401", "net::ERR_")
	b.answerLogin("ops", "right")
	b.do(chromedp.Navigate(d.url()))
	b.reads("#facts", "Queries answered")

	d.stop()
	d.users = user("changed")
	d.start()
	b.reads("#trouble", "The daemon refused the login (401, ")
	b.equals(`await (async (since) => {
		await new Promise((resolve) => setTimeout(resolve, 1500));
		return performance.getEntriesByType("resource").filter((request) => request.startTime > since).length;
	})(performance.now())`, "0")
}
