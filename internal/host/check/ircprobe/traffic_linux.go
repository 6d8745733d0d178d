package ircprobe

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// From linux/inet_diag.h.
const (
	requestSize  = 56 // of inet_diag_req_v2
	answerSize   = 72 // of inet_diag_msg, which ends with the inode
	infoAttr     = 2  // INET_DIAG_INFO
	established  = 1 << unix.BPF_TCP_ESTABLISHED
	sentAt       = unsafe.Offsetof(unix.TCPInfo{}.Bytes_sent)
	receivedAt   = unsafe.Offsetof(unix.TCPInfo{}.Bytes_received)
	counterBytes = 8
)

var native = binary.NativeEndian

// trafficOf counts the bytes of those sockets that are TCP connections, as ss does. That takes no privilege.
func trafficOf(sockets []uint32) (traffic, error) {
	found := traffic{}
	err := found.add(unix.AF_INET, sockets)
	_ = found.add(unix.AF_INET6, sockets) // not every kernel has it
	if err != nil {
		return nil, fmt.Errorf("%w: asking the kernel over netlink: %w", ErrBlind, err)
	}
	return found, nil
}

func (t traffic) add(family byte, sockets []uint32) error {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, unix.NETLINK_SOCK_DIAG)
	if err != nil {
		return err
	}
	defer unix.Close(fd)
	request := make([]byte, unix.SizeofNlMsghdr+requestSize)
	native.PutUint32(request, uint32(len(request)))
	native.PutUint16(request[4:], unix.SOCK_DIAG_BY_FAMILY)
	native.PutUint16(request[6:], unix.NLM_F_REQUEST|unix.NLM_F_DUMP)
	body := request[unix.SizeofNlMsghdr:]
	body[0], body[1], body[2] = family, unix.IPPROTO_TCP, 1<<(infoAttr-1)
	native.PutUint32(body[4:], established)
	if err := unix.Sendto(fd, request, 0, &unix.SockaddrNetlink{Family: unix.AF_NETLINK}); err != nil {
		return err
	}
	for buffer := make([]byte, 32<<10); ; {
		n, err := unix.Read(fd, buffer)
		if err != nil {
			return err
		}
		messages, err := syscall.ParseNetlinkMessage(buffer[:n])
		if err != nil {
			return err
		}
		for _, m := range messages {
			if m.Header.Type != unix.SOCK_DIAG_BY_FAMILY {
				return errorIn(m.Data)
			}
			if inode := native.Uint32(m.Data[answerSize-4:]); slices.Contains(sockets, inode) {
				if t[inode], err = countIn(m.Data[answerSize:]); err != nil {
					return err
				}
			}
		}
	}
}

// errorIn reads the message that ends a list.
func errorIn(data []byte) error {
	if len(data) < 4 || native.Uint32(data) == 0 {
		return nil
	}
	return syscall.Errno(-native.Uint32(data))
}

func countIn(attrs []byte) (count, error) {
	for len(attrs) >= unix.SizeofRtAttr {
		size := int(native.Uint16(attrs))
		if size < unix.SizeofRtAttr || size > len(attrs) {
			break
		}
		info := attrs[unix.SizeofRtAttr:size]
		if native.Uint16(attrs[2:]) == infoAttr && len(info) >= int(sentAt)+counterBytes {
			return count{native.Uint64(info[sentAt:]), native.Uint64(info[receivedAt:])}, nil
		}
		attrs = attrs[min(len(attrs), (size+3)&^3):]
	}
	return count{}, errors.New("it does not count a connection's bytes")
}
