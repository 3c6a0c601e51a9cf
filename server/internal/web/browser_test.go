package web_test

import (
	"context"
	"flag"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/fetch"
	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/cdproto/log"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/cdproto/runtime"
	"github.com/chromedp/chromedp"

	"vtpe/internal/lab/labtest"
)

const patience = 2 * time.Minute

var screenshots = flag.String("screenshots", "", "`directory` in which to save a picture of each test's page")

var stopBrowser = func() {}

// browser is the one Chromium of all the tests. chromedp turns its sandbox off
// only for root, for whom it would not start.
var browser = sync.OnceValues(func() (context.Context, error) {
	allocator, release := chromedp.NewExecAllocator(context.Background(),
		append(chromedp.DefaultExecAllocatorOptions[:],
			chromedp.ExecPath("chromium"), chromedp.WSURLReadTimeout(patience),
			chromedp.DisableGPU, chromedp.Flag("disable-quic", true),
			chromedp.Flag("disable-component-update", true), chromedp.Flag("no-proxy-server", true),
			chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.*"))...)
	ctx, cancel := chromedp.NewContext(allocator)
	stopBrowser = func() { cancel(); release() }
	return ctx, chromedp.Do(ctx)
})

func TestMain(m *testing.M) {
	defer func() { stopBrowser() }()
	m.Run()
}

// A tab shows a daemon's page. It fails the test if the page asks another origin
// for anything, or if the console has a message that the test did not expect.
type tab struct {
	testing.TB
	ctx context.Context

	mu         sync.Mutex
	tolerated  []string // parts of console messages
	complaints []string

	requests, excused atomic.Int32 // which show that the tab is being heard
}

// newTab has a window to itself, since a page that is out of sight does not poll.
func newTab(t testing.TB) *tab {
	t.Helper()
	labtest.NeedTool(t, "chromium")
	parent, err := browser()
	must(t, err)
	ctx, cancel := chromedp.NewContext(parent, chromedp.WithNewBrowserContext(), chromedp.WithNewWindow(true))
	b := &tab{TB: t, ctx: ctx}
	t.Cleanup(cancel)
	b.do(chromedp.EmulateViewport(1360, 900))
	_, err = chromedp.Call(ctx, emulation.SetFocusEmulationEnabled,
		emulation.SetFocusEmulationEnabledParams{Enabled: true})
	must(t, err)
	return b
}

func open(d *daemon) *tab {
	d.Helper()
	b := newTab(d.TB)
	b.watch(d)
	b.do(chromedp.Navigate(d.url()))
	return b
}

// watch must follow the daemon's start, so that the verdict precedes its stop.
func (b *tab) watch(d *daemon) {
	origin := d.address
	must(b, chromedp.Listen(b.ctx, func(event any) {
		switch e := event.(type) {
		case *network.EventRequestWillBeSent:
			b.requests.Add(1)
			if u, err := url.Parse(e.Request.URL); err != nil || u.Host != origin {
				b.complain("a request for " + e.Request.URL)
			}
		case *log.EventEntryAdded:
			b.complain("the console says: " + e.Entry.Text)
		case *runtime.EventExceptionThrown:
			b.complain("the script threw: " + e.ExceptionDetails.Exception.Description)
		case *runtime.EventConsoleAPICalled:
			b.complain("the script wrote to the console")
		}
	}))
	b.Cleanup(func() {
		b.picture("")
		if b.requests.Load() == 0 {
			b.Error("no request was seen")
		}
		b.mu.Lock()
		defer b.mu.Unlock()
		for _, c := range b.complaints {
			b.Error(c)
		}
	})
}

func (b *tab) complain(text string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, part := range b.tolerated {
		if strings.Contains(text, part) {
			b.excused.Add(1)
			return
		}
	}
	b.complaints = append(b.complaints, text)
}

func (b *tab) tolerate(parts ...string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.tolerated = append(b.tolerated, parts...)
}

func (b *tab) picture(suffix string) {
	if *screenshots != "" {
		png, err := chromedp.Run(b.ctx, chromedp.FullScreenshot(100))
		must(b, err)
		name := strings.ReplaceAll(b.Name(), "/", "-") + suffix + ".png"
		must(b, os.WriteFile(filepath.Join(*screenshots, name), png, 0o644))
	}
}

func (b *tab) do(steps ...chromedp.Action[chromedp.Void]) {
	b.Helper()
	must(b, chromedp.Do(b.ctx, steps...))
}

func (b *tab) theme(scheme string) {
	b.Helper()
	_, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia,
		emulation.SetEmulatedMediaParams{
			Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}},
		})
	must(b, err)
}

// eval returns an expression's value as text. In it, $ is querySelector, and $$
// gives an array of all that match.
func (b *tab) eval(expression string) string {
	b.Helper()
	text, err := chromedp.Run(b.ctx, chromedp.Evaluate[string](
		`(async ($, $$) => String(`+expression+`))`+
			`((s) => document.querySelector(s), (s) => [...document.querySelectorAll(s)])`,
		chromedp.EvalAwaitPromise))
	must(b, err)
	return text
}

// await waits for an expression's value to pass a test.
func (b *tab) await(expression, wanted string, test func(string) bool) {
	b.Helper()
	for deadline := time.Now().Add(patience); ; time.Sleep(30 * time.Millisecond) {
		got := b.eval(expression)
		if test(got) {
			return
		}
		if time.Now().After(deadline) {
			b.Fatalf("%s is %q, want %s", expression, got, wanted)
		}
	}
}

func (b *tab) equals(expression, want string) {
	b.Helper()
	b.await(expression, fmt.Sprintf("%q", want), func(got string) bool { return got == want })
}

// reads waits until what is visible of an element has the text, white space aside.
func (b *tab) reads(selector, want string) {
	b.Helper()
	text := fmt.Sprintf(`$(%[1]q)?.checkVisibility() ? $(%[1]q).innerText : "(not shown)"`, selector)
	b.await(text, fmt.Sprintf("%q in it", want),
		func(got string) bool { return strings.Contains(strings.Join(strings.Fields(got), " "), want) })
}

// painted waits until the loss map has some pixels of a color of the theme, or none.
func (b *tab) painted(color string, want bool) {
	b.Helper()
	b.equals(fmt.Sprintf(`await (async (canvas) => {
		const copy = new OffscreenCanvas(canvas.width, canvas.height).getContext("2d", {willReadFrequently: true});
		const pixels = () => new Uint32Array(copy.getImageData(0, 0, canvas.width, canvas.height).data.buffer);
		copy.fillStyle = getComputedStyle(canvas).getPropertyValue("--%s");
		copy.fillRect(0, 0, 1, 1);
		const [wanted] = pixels();
		copy.clearRect(0, 0, 1, 1);
		copy.drawImage(canvas, 0, 0);
		return pixels().includes(wanted);
	})($("#loss-map canvas"))`, color), fmt.Sprint(want))
}

// press sends a key as a keyboard does, in one event, so that the page can keep
// it from being typed.
func (b *tab) press(key string) {
	b.Helper()
	_, err := chromedp.Call(b.ctx, input.DispatchKeyEvent,
		input.DispatchKeyEventParams{Type: "keyDown", Key: key, Text: key})
	must(b, err)
}

// clickLastCell clicks at the bottom right of the loss map.
func (b *tab) clickLastCell() {
	b.Helper()
	var x, y float64
	corner := b.eval(`((box) => [box.right - 10, box.bottom - 10])($("#loss-map canvas").getBoundingClientRect())`)
	_, err := fmt.Sscanf(corner, "%f,%f", &x, &y)
	must(b, err)
	b.do(chromedp.MouseClickXY(x, y))
}

// answerLogin fills in the browser's first login dialog, and cancels any other.
func (b *tab) answerLogin(name, password string) {
	b.Helper()
	answer := &fetch.AuthChallengeResponse{Response: "ProvideCredentials", Username: name, Password: password}
	// An answer fails only if its request or the tab has gone.
	must(b, chromedp.Listen(b.ctx, func(event any) {
		switch e := event.(type) {
		case *fetch.EventRequestPaused:
			go func() {
				_, _ = chromedp.Call(b.ctx, fetch.ContinueRequest, fetch.ContinueRequestParams{RequestID: e.RequestID})
			}()
		case *fetch.EventAuthRequired:
			params := fetch.ContinueWithAuthParams{RequestID: e.RequestID, AuthChallengeResponse: answer}
			answer = &fetch.AuthChallengeResponse{Response: "CancelAuth"}
			go func() { _, _ = chromedp.Call(b.ctx, fetch.ContinueWithAuth, params) }()
		}
	}))
	_, err := chromedp.Call(b.ctx, fetch.Enable, fetch.EnableParams{HandleAuthRequests: new(true)})
	must(b, err)
}
