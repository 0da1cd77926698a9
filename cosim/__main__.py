from cosim.supervisor import main

if __name__ == "__main__":
    main()
