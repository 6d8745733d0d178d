package door

import (
	"crypto/tls"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/gorilla/websocket"

	"github.com/bwaa-net/bwaa/internal/test/testenv"
)

const (
	upgradeRequest = "GET / HTTP/1.1\r\nHost: bot\r\nConnection: Upgrade\r\nUpgrade: chat\r\n\r\n"
	switched       = "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: chat\r\n\r\n"
)

func TestWebSocket(t *testing.T) {
	eachProtocol(t, func(t *testing.T, protocol option) {
		r := serving(t, func(w http.ResponseWriter, r *http.Request) {
			socket := testenv.Must(new(websocket.Upgrader).Upgrade(w, r, nil))
			defer socket.Close()
			for kind, text, err := socket.ReadMessage(); err == nil; kind, text, err = socket.ReadMessage() {
				_ = socket.WriteMessage(kind, text)
			}
		}, protocol)
		dialer := websocket.Dialer{TLSClientConfig: &tls.Config{InsecureSkipVerify: true}}
		socket, answer, err := dialer.Dial(strings.Replace(r.url(), "http", "ws", 1), nil)
		testenv.OK(t, err)
		defer answer.Body.Close()
		defer socket.Close()
		for _, size := range []int{1, smallBuffer, 1 << 20} {
			sent := strings.Repeat("a", size)
			testenv.OK(t, socket.WriteMessage(websocket.TextMessage, []byte(sent)))
			_, text, err := socket.ReadMessage()
			testenv.OK(t, err)
			equal(t, string(text) == sent, true)
		}
		equal(t, r.Status().Releases[0].Open, 1)
	})
}

func TestEarlyDataAndHalfClose(t *testing.T) {
	eachProtocol(t, func(t *testing.T, protocol option) {
		for _, clientFirst := range []bool{true, false} {
			r, accept := scripted(t, protocol)
			first := r.dial(upgradeRequest + "early")
			second := accept().asked().send(switched + "welcome")
			expect(t, first.asked().in, "welcome")
			expect(t, second.in, "early")
			if !clientFirst {
				first, second = second, first
			}
			testenv.OK(t, first.Conn.(interface{ CloseWrite() error }).CloseWrite())
			second.closed()
			testenv.OK(t, second.send("goodbye").Close())
			equal(t, string(testenv.Must(io.ReadAll(first.in))), "goodbye")
		}
	})
}

func TestARefusedUpgradeLeavesHTTP(t *testing.T) {
	r := serving(t, func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.WriteString(w, r.Header.Get("X-Forwarded-For"))
	})
	client := r.dial(upgradeRequest + "GET / HTTP/1.1\r\nHost: bot\r\nX-Forwarded-For: made up\r\n\r\n")
	client.reply(200)
	equal(t, client.reply(200).text, "127.0.0.1")
}

// It is not parallel, since the buffers are the whole process's.
func TestAQuietTunnelHoldsNoLargeBuffer(t *testing.T) {
	r, accept := scripted(t)
	client, bot := r.dial(upgradeRequest), accept().asked().send(switched)
	message := strings.Repeat("a", 5000)
	client.asked().send(message)
	expect(t, bot.in, message)
	r.await("the buffer is given back", func() bool { return pouring.Load() == 0 })
}
