package door

import (
	"bytes"
	"cmp"
	"crypto/tls"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"strings"
	"testing"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"

	"github.com/bwaa-net/bwaa/internal/test/testenv"
)

func TestTargetAndHostAreKept(t *testing.T) {
	r, accept := scripted(t)
	for _, c := range []struct{ line, want, host string }{
		{line: "GET /a%2Fb/../%7e HTTP/1.1"},
		{line: `GET //a//b|"c" HTTP/1.1`},
		{line: "GET /é?a=%zz;b&&c=? HTTP/1.1"},
		{line: "GET /a? HTTP/1.1"},
		{line: "OPTIONS * HTTP/1.1"},
		{line: "PROPFIND / HTTP/1.1"},
		{line: "GET /old HTTP/1.0", want: "GET /old HTTP/1.1"},
		{"GET http://other.test//a|%2F?b HTTP/1.1", "GET //a|%2F?b HTTP/1.1", "other.test"},
		{"GET http://other.test?b HTTP/1.1", "GET /?b HTTP/1.1", "other.test"},
	} {
		client, bot := r.dial(c.line+"\r\nHost: Bot.Test:81\r\n\r\n"), accept()
		lines := strings.Split(bot.head(), "\r\n")
		equal(t, lines[0], cmp.Or(c.want, c.line))
		equal(t, lines[1], "Host: "+cmp.Or(c.host, "Bot.Test:81"))
		bot.send("HTTP/1.1 204 No Content\r\nConnection: close\r\n\r\n")
		client.reply(204)
	}
}

func TestBadRequestsDoNotReachTheBot(t *testing.T) {
	r := empty(t)
	var fields strings.Builder
	for i := range maxFields + 1 {
		fmt.Fprintf(&fields, "F%d:\r\n", i)
	}
	for head, status := range map[string]int{
		"CONNECT bot:1 HTTP/1.1\r\n":                                    405,
		"GET mailto:bot HTTP/1.1\r\n":                                   400,
		"POST / HTTP/1.1\r\nContent-Length: 1\r\nContent-Length: 2\r\n": 400,
		"GET / HTTP/1.1\r\n" + fields.String():                          431,
		"GET / HTTP/1.1\r\nA: " + strings.Repeat("a", 40<<10) + "\r\n":  431,
	} {
		client := r.dial(head + "Host: bot\r\n\r\n")
		client.reply(status)
		client.closed()
	}
}

func TestHopByHopHeadersStayOnTheirSide(t *testing.T) {
	r, accept := scripted(t)
	const hop = "Connection: X-Own, Upgrade\r\nX-Own: 1\r\nKeep-Alive: 5\r\nUpgrade: h2c\r\nX-Kept: 1\r\n"
	client := r.dial("GET / HTTP/1.1\r\nHost: bot\r\nTe: gzip, trailers\r\nProxy-Authorization: a\r\n" + hop + "\r\n")
	bot := accept()
	equal(t, fmt.Sprint(bot.request().Header),
		"map[Te:[trailers] X-Forwarded-For:[127.0.0.1] X-Forwarded-Host:[bot] X-Forwarded-Proto:[http] X-Kept:[1]]")
	bot.send("HTTP/1.1 103 Early Hints\r\n" + hop + "\r\n")
	equal(t, fmt.Sprint(client.reply(103).Header), "map[X-Kept:[1]]")
	bot.send("HTTP/1.1 200 OK\r\nDate: now\r\nSet-Cookie: a\r\nSet-Cookie: b\r\nContent-Length: 6\r\n" +
		hop + "\r\n<html>")
	equal(t, fmt.Sprint(client.reply(200).Header), "map[Content-Length:[6] Date:[now] Set-Cookie:[a b] X-Kept:[1]]")
}

func TestOnlyTrustedProxiesAreBelieved(t *testing.T) {
	for network, want := range map[string]string{
		"192.0.2.0/24": "map[X-Forwarded-For:[127.0.0.1] X-Forwarded-Host:[bot] X-Forwarded-Proto:[http]]",
		"127.0.0.0/8": "map[Forwarded:[f] X-Forwarded-For:[a, b, 127.0.0.1] X-Forwarded-Host:[h] " +
			"X-Forwarded-Proto:[https] X-Real-Ip:[r]]",
	} {
		r, accept := scripted(t, func(_ *limits, s *Settings) {
			s.proxies = []netip.Prefix{netip.MustParsePrefix(network)}
		})
		r.dial("GET / HTTP/1.1\r\nHost: bot\r\nX-Forwarded-For: a\r\nX-Forwarded-For: b\r\nX-Forwarded-Host: h\r\n" +
			"X-Forwarded-Proto: https\r\nForwarded: f\r\nX-Real-IP: r\r\nx_forwarded_for: u\r\n\r\n")
		equal(t, fmt.Sprint(accept().request().Header), want)
	}
}

func TestTrailers(t *testing.T) {
	eachProtocol(t, func(t *testing.T, protocol option) {
		r := serving(t, func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Trailer", "Got")
			_, _ = w.Write(testenv.Must(io.ReadAll(r.Body)))
			w.Header().Set("Got", r.Trailer.Get("Sum")+r.Trailer.Get("X-Forwarded-For"))
			w.Header().Set(http.TrailerPrefix+"Late", "2")
		}, protocol)
		request := testenv.Must(http.NewRequest(http.MethodPost, r.url(), io.MultiReader(strings.NewReader("body"))))
		request.Trailer = http.Header{"Sum": {"1"}, "X-Forwarded-For": {"made up"}}
		got := readReply(r.client.Do(request))
		equal(t, fmt.Sprint(got.text, got.Trailer), "bodymap[Got:[1] Late:[2]]")
	})
}

func TestHTTP2CannotBendTheRequestLine(t *testing.T) {
	r := serving(t, hello, withTLS(t))
	for _, c := range []struct{ method, path, status string }{
		{"GET", "/", "200"}, {"GET", "/a b", "400"}, {"GET /a", "/", "400"},
	} {
		secure := &tls.Config{InsecureSkipVerify: true, NextProtos: []string{"h2"}}
		conn := testenv.Must(tls.Dial("tcp", r.address, secure))
		frames := http2.NewFramer(r.wire(conn).send(http2.ClientPreface), conn)
		frames.ReadMetaHeaders = hpack.NewDecoder(4096, nil)
		var block bytes.Buffer
		encoder := hpack.NewEncoder(&block)
		for name, value := range map[string]string{":method": c.method, ":path": c.path, ":scheme": "https"} {
			testenv.OK(t, encoder.WriteField(hpack.HeaderField{Name: name, Value: value}))
		}
		testenv.OK(t, frames.WriteSettings())
		testenv.OK(t, frames.WriteHeaders(http2.HeadersFrameParam{
			StreamID: 1, BlockFragment: block.Bytes(), EndStream: true, EndHeaders: true,
		}))
		var head *http2.MetaHeadersFrame
		for head == nil {
			head, _ = testenv.Must(frames.ReadFrame()).(*http2.MetaHeadersFrame)
		}
		equal(t, head.PseudoValue("status"), c.status)
	}
	r.counted(1, 0)
}
