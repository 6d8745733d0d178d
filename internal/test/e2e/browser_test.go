package e2e

import (
	"context"
	"flag"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/chromedp/cdproto/emulation"
	cdplog "github.com/chromedp/cdproto/log"
	cdpnetwork "github.com/chromedp/cdproto/network"
	"github.com/chromedp/cdproto/runtime"
	"github.com/chromedp/chromedp"

	"github.com/bwaa-net/bwaa/internal/api"
	"github.com/bwaa-net/bwaa/internal/botworld"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
	"github.com/bwaa-net/bwaa/netcache"
)

var screenshots = flag.String("screenshots", "", "a folder in which the browser tests leave pictures")

const hostileTitle = `<img src=x onerror="window.owned=1"><script>window.owned=1</script> {{.}} "'&amp;`

// A tab is a page in real Chromium. It fails its test on a script error or an outside request.
type tab struct {
	*network
	ctx context.Context
}

func (w *network) browse(url string) *tab {
	t := w.t
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(testenv.Program(t, "chromium")),
		chromedp.UserDataDir(filepath.Join(w.Dir, "chromium")),
		chromedp.Flag("disable-component-update", true), chromedp.Flag("host-resolver-rules",
			"MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"), chromedp.WSURLReadTimeout(patience))
	if os.Geteuid() == 0 {
		options = append(options, chromedp.NoSandbox)
	}
	ctx, end := chromedp.NewExecAllocator(context.Background(), options...)
	ctx, _ = chromedp.NewContext(ctx)
	testenv.OK(t, chromedp.Do(ctx))
	var mu sync.Mutex
	var faults []string
	testenv.OK(t, chromedp.Listen(ctx, func(event any) {
		mu.Lock()
		defer mu.Unlock()
		switch e := event.(type) {
		case *runtime.EventExceptionThrown:
			faults = append(faults, fmt.Sprintf("%+v", e.ExceptionDetails.Exception))
		case *cdplog.EventEntryAdded:
			if e.Entry.Source == "security" {
				faults = append(faults, e.Entry.Text)
			}
		case *cdpnetwork.EventRequestWillBeSent:
			if !strings.HasPrefix(e.Request.URL, url) {
				faults = append(faults, "a request to "+e.Request.URL)
			}
		}
	}))
	t.Cleanup(func() {
		_ = chromedp.Cancel(ctx)
		end()
		mu.Lock()
		defer mu.Unlock()
		if len(faults) > 0 {
			t.Errorf("the page had faults: %q", faults)
		}
	})
	testenv.OK(t, chromedp.Do(ctx, chromedp.EmulateViewport(1280, 800), chromedp.Navigate(url)))
	return &tab{w, ctx}
}

// holds waits until a script is true.
func (b *tab) holds(script string) {
	b.t.Helper()
	b.await(func() error {
		is, err := chromedp.Run(b.ctx, chromedp.Evaluate[bool]("Boolean("+script+")"))
		text, _ := chromedp.Run(b.ctx, chromedp.Evaluate[string]("document.body.innerText"))
		return unless(is, "%s is not true (%v) of:\n%s", script, err, text)
	})
}

// shows waits until a part of the page has each text.
func (b *tab) shows(selector string, texts ...string) {
	b.t.Helper()
	for _, text := range texts {
		b.holds(fmt.Sprintf("document.querySelector(%q)?.textContent.includes(%q)", selector, text))
	}
}

func (b *tab) press(action string) {
	b.t.Helper()
	b.holds(fmt.Sprintf(`(button => button && !button.click())(document.querySelector('[data-action=%q]'))`, action))
}

// looks checks the page on a desktop and a phone, in both colour schemes.
func (b *tab) looks(name string) {
	b.t.Helper()
	for scheme, brightness := range map[string]string{"light": "> 200", "dark": "< 50"} {
		testenv.Must(chromedp.Call(b.ctx, emulation.SetEmulatedMedia,
			emulation.SetEmulatedMediaParams{Features: []*emulation.MediaFeature{{
				Name: "prefers-color-scheme", Value: scheme,
			}}}))
		b.holds(`getComputedStyle(document.body).backgroundColor.match(/\d+/)[0] ` + brightness)
		for _, width := range []int64{375, 1280} {
			testenv.OK(b.t, chromedp.Do(b.ctx, chromedp.EmulateViewport(width, 800)))
			b.holds(fmt.Sprint("innerWidth == ", width,
				" && document.documentElement.scrollWidth <= innerWidth && [...document.images].every(i => "+
					"i.naturalWidth > 0)"))
			if *screenshots != "" {
				picture := testenv.Must(chromedp.Run(b.ctx, chromedp.FullScreenshot(100)))
				testenv.OK(b.t,
					os.WriteFile(filepath.Join(*screenshots, fmt.Sprintf("%s-%s-%d.png", name, scheme, width)),
						picture, 0o600))
			}
		}
	}
}

func (b *tab) isUnharmedBy(selector string) {
	b.t.Helper()
	b.shows(selector, hostileTitle)
	b.holds(`!window.owned && !document.querySelector('img[src="x"], body script')`)
}

func TestDashboard(t *testing.T) {
	t.Parallel()
	testenv.Program(t, "chromium")
	w := newNetwork(t, 1, "trial: {max_hosts: 4}\nupgrade: {when: never}")
	w.push(good("one"))
	tip := w.push(good("two"))
	for range 5 {
		w.join()
	}
	b := w.browse("http://" + string(w.clerk().Addr) + "/")
	b.shows("#graph", w.base.Short(), tip.Short(), "2 commits", "home class",
		"clerk", "dispatcher", "tester 4", "sloth 1ms")
	b.shows("#behaviors", "new-become-clerk")
	b.shows("#interactions", "check-in")

	// The rest arrives without a reload.
	open := func(title, author string, f files) netcache.PullRef {
		return testenv.Must(w.OpenPull(botworld.Change{Title: title, Author: author, Files: f}))
	}
	w.verdict(open("Load plugins at start", "", crash), netcache.Failed, "")
	w.verdict(open("Answer in French", "", good("french")), netcache.Passed, "")
	w.verdict(open("Cache the quotes", "", degraded), netcache.Degraded, "")
	open("Add a weather command", "stranger", good("weather"))
	b.shows("#queue", "waiting", "Add a weather command")
	b.shows("#trials", "failed", "passed", "exited with status 3")
	b.shows("#trials details", "dispatched", "operational", "core", "Memory", "stays", "it is not merged")
	b.holds(`document.querySelectorAll(".edges path").length == 4 && ` +
		`[...document.querySelectorAll(".edges path")].every(p => p.getTotalLength() > 20)`)
	b.holds(`!document.body.textContent.includes("no such plugin") && !document.querySelector("form, button")`)
	for _, n := range w.Nodes() {
		w.awaitSelf(n, "be over its trial sloth", func(page api.Netinit) bool { return page.Sloth.String() == "1ms" })
	}
	b.holds(`!document.querySelector("#graph").textContent.includes("20ms")`)
	b.looks("dashboard")

	w.verdict(open(hostileTitle, "", good("hostile")), netcache.Passed, "")
	b.isUnharmedBy("#graph")
	b.isUnharmedBy("#trials")
	b.looks("hostile")
	w.push(crash)
	b.shows("#warnings", "bwaa retry 0")
	b.holds(`!!document.querySelector('#warnings a[href$="/docs/symptoms.md#rollout"]')`)
	w.clerk().Stop()
	b.holds(`!document.querySelector("#offline").hidden`)
}

func TestBotworldsPage(t *testing.T) {
	t.Parallel()
	testenv.Program(t, "chromium")
	w := newNetwork(t, 3)
	url := testenv.Must(w.Page(func() (files, error) { return crash, nil }))
	b := w.browse(url)
	b.shows("#channels", "BEHAVIOR")
	b.press("open/broken")
	b.shows("#pulls", "failure", "exited with status 3")
	b.press("open/good")
	b.shows("#pulls", "success")
	b.shows("#channels", "I am trying PR 8")
	b.looks("botworld")
	b.press("merge/8")
	b.shows("#pulls", "merged")
	w.awaitBot(w.clerk(), testenv.Must(w.Origin.Tip()))
	b.press("kill/2")
	b.shows("#nodes", "killed")
	b.press("start/2")
	b.shows("#nodes li:last-child", "tester")
	testenv.Must(w.OpenPull(botworld.Change{Title: hostileTitle, Files: good("hostile"), Draft: true}))
	b.isUnharmedBy("#pulls")

	forged := testenv.Must(http.NewRequest(http.MethodPost, url+"/kill/0", nil))
	forged.Header.Set("Sec-Fetch-Site", "cross-site")
	resp, err := client.Do(forged)
	testenv.OK(t, err)
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusForbidden || w.clerk().Pid() == 0 {
		t.Errorf("another site's request gets %s", resp.Status)
	}
	unnamed, err := client.Post(url+"/kill/nobody", "", nil)
	testenv.OK(t, err)
	defer unnamed.Body.Close()
	if unnamed.StatusCode == http.StatusOK || w.clerk().Pid() == 0 {
		t.Errorf("killing what is no node gets %s", unnamed.Status)
	}
}
