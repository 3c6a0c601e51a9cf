package web

import (
	"bytes"
	"compress/gzip"
	"context"
	"embed"
	"encoding/json"
	"io/fs"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"vtpe/server/internal/view"
)

//go:embed assets
var assets embed.FS

// Page serves the status page, and keeps the history that it plots.
type Page struct {
	read    view.Reader
	history *history
	latest  atomic.Pointer[cachedOverview]
}

// A cachedOverview is the overview of one sample.
type cachedOverview struct {
	tag  string
	body func() body // made when it is first asked for
}

// New takes the first sample. [Page.Run] takes the rest.
func New(read view.Reader) *Page {
	p := &Page{read: read, history: newHistory()}
	p.sample(time.Now())
	return p
}

// Run samples the tunnels until ctx ends.
func (p *Page) Run(ctx context.Context) {
	for {
		select {
		case <-time.After(time.Until(p.history.due())):
			p.sample(time.Now())
		case <-ctx.Done():
			return
		}
	}
}

func (p *Page) sample(now time.Time) {
	vrfs := readVRFs(p.read)
	p.history.add(now, vrfs, readTunnels(p.read, vrfs))
	p.latest.Store(&cachedOverview{
		tag:  `W/"` + strconv.FormatInt(now.UnixNano(), 36) + `"`,
		body: sync.OnceValue(func() body { return encode(p.overview()) }),
	})
}

// Mount adds the page at /, and all that it needs under /page/.
func (p *Page) Mount(mux *http.ServeMux) {
	serve := func(pattern, name string) {
		mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
			http.ServeFileFS(w, r, assets, "assets/"+name)
		})
	}
	serve("/{$}", "index.html")
	files, _ := fs.ReadDir(assets, "assets") // it is embedded
	for _, f := range files {
		if f.Name() != "index.html" {
			serve("/page/"+f.Name(), f.Name())
		}
	}
	mux.HandleFunc("/page/overview.json", p.serveOverview)
	mux.HandleFunc("/page/recent.json", p.serveRecent)
	mux.HandleFunc("/page/tunnel.json", p.serveTunnel)
}

func (p *Page) serveOverview(w http.ResponseWriter, r *http.Request) {
	e := p.latest.Load()
	w.Header().Set("ETag", e.tag)
	if r.Header.Get("If-None-Match") == e.tag {
		w.WriteHeader(http.StatusNotModified)
		return
	}
	e.body().send(w, r)
}

// body is a JSON document, ready to send.
type body struct{ plain, gzipped []byte }

// compressors are reused, since each has over a megabyte of tables.
var compressors = sync.Pool{New: func() any {
	z, _ := gzip.NewWriterLevel(nil, gzip.BestSpeed) // the level is valid
	return z
}}

func encode(document any) body {
	plain, err := json.Marshal(document)
	if err != nil {
		panic(err) // the documents have no type that can fail
	}
	var gzipped bytes.Buffer
	z := compressors.Get().(*gzip.Writer)
	defer compressors.Put(z)
	z.Reset(&gzipped)
	_, _ = z.Write(plain) // to memory
	z.Close()
	return body{plain, gzipped.Bytes()}
}

func (b body) send(w http.ResponseWriter, r *http.Request) {
	data := b.plain
	if strings.Contains(r.Header.Get("Accept-Encoding"), "gzip") {
		data = b.gzipped
		w.Header().Set("Content-Encoding", "gzip")
	}
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Content-Length", strconv.Itoa(len(data)))
	_, _ = w.Write(data) // fails only if the browser has gone
}
