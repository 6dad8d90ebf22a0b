# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
# shellcheck shell=bash

# Offers the lines of standard input. They are never expanded: a port's name may hold anything.
_mcsnoop_offer() {
    local line
    while IFS= read -r line; do
        if [[ $line == "$1"* ]]; then
            printf -v line %q "$line"
            COMPREPLY+=("$line")
        fi
    done
}

_mcsnoop_words() {
    _mcsnoop_offer "$1" < <(printf '%s\n' "${@:2}")
}

_mcsnoop_interfaces() {
    local paths=(/sys/class/net/*/)
    paths=("${paths[@]%/}")
    _mcsnoop_words "$1" "${paths[@]##*/}"
}

_mcsnoop_paths() {
    compopt -o filenames 2>/dev/null
    mapfile -t COMPREPLY < <(compgen "$2" -- "$1")
}

_mcsnoop_options() {
    local options=(--help) client=(--interface --pid --run-dir --json)
    case $2 in
    run) options+=(--config --optional-config --wait --querier --log-level --run-dir --pin-dir) ;;
    show) options+=("${client[@]}" --port --group --vlan --pin-dir) ;;
    monitor | top) options+=("${client[@]}" --port --group --vlan) ;;
    explain) options+=("${client[@]}" --vlan --from) ;;
    doctor) options+=("${client[@]}" --config --pin-dir) ;;
    reload) options+=("${client[@]}") ;;
    join) options+=("${client[@]}" --vlan --include --exclude) ;;
    leave) options+=("${client[@]}" --vlan) ;;
    check) options+=(--interface --json) ;;
    import) options+=(--json) ;;
    replay) options+=(--interface --config --json) ;;
    detach) options+=(--only-remotes --run-dir --pin-dir) ;;
    "") options+=("${client[@]}" --version) ;;
    esac
    _mcsnoop_words "$1" "${options[@]}"
}

_mcsnoop() {
    local current=${COMP_WORDS[COMP_CWORD]} operands=() awaiting='' joined='' word
    COMPREPLY=()
    # Bash splits words at = and at the colons of an IPv6 address.
    for word in "${COMP_WORDS[@]:1:COMP_CWORD-1}"; do
        if [[ $word == = ]]; then
            continue
        elif [[ $word == :* ]]; then
            joined=yes
        elif [[ $joined || $awaiting ]]; then
            joined='' awaiting=''
        else
            case $word in
            -- | -[jhV] | --json | --wait | --help | --version) ;;
            -*) awaiting=$word ;;
            *) operands+=("$word") ;;
            esac
        fi
    done
    [[ $current == = ]] && current=''

    case $awaiting in
    -i | --interface | --port | --from) _mcsnoop_interfaces "$current" ;;
    -c | --config | --optional-config) _mcsnoop_paths "$current" -f ;;
    --run-dir | --pin-dir) _mcsnoop_paths "$current" -d ;;
    --querier) _mcsnoop_words "$current" auto on off ;;
    --log-level) _mcsnoop_words "$current" error warning info debug ;;
    esac
    [[ $awaiting ]] && return 0
    if [[ $current == -* ]]; then
        _mcsnoop_options "$current" "${operands[0]-}"
        return 0
    fi
    case ${operands[0]-}:${#operands[@]} in
    :0) _mcsnoop_words "$current" run show doctor explain monitor top reload join leave check import replay detach ;;
    show:1) _mcsnoop_words "$current" status bridges ports groups flows streams routers querier counters upstream proxy policy ;;
    run:* | detach:1 | explain:3) _mcsnoop_interfaces "$current" ;;
    check:1 | import:1 | replay:1) _mcsnoop_paths "$current" -f ;;
    esac
    return 0
}

complete -F _mcsnoop mcsnoop
